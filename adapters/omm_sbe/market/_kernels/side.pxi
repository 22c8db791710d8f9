# `Side` on C integers. `side.py` is its reference.

cdef Amount NOTHING = Amount(0, 0, EMPTY)


@cython.final
@cython.no_gc
@cython.freelist(64)
cdef class Level:
    """One price: what rests there now, and what subscribers have. An empty one stays until that is published."""

    cdef object boxed_price(self):
        return self.price if self.odd_price is None else self.odd_price

    cdef object record(self, Amount* amount, object box):
        """Return one of its two amounts as a `PriceLevel`, or None."""
        if amount.form == EMPTY or amount.form == BOXED:
            return box
        made = new_record(PriceLevel, 3)
        set_member(made, 0, self.price)
        set_member(made, 1, amount.size)
        set_member(made, 2, <object>amount.orders if amount.form == COUNTED else None)
        return made

    cdef bint differs(self) except -1:
        if self.now.form == BOXED or self.published.form == BOXED:
            return self.record(&self.now, self.box) != self.record(&self.published, self.published_box)
        return not are_equal(&self.now, &self.published)


cdef inline bint are_equal(Amount* one, Amount* other) noexcept:
    return one.form == other.form and one.size == other.size and one.orders == other.orders


@cython.binding(True)
@cython.no_gc_clear
cdef class Side:
    """Side(descends)\n--\n\nThe bids or the asks of a `Listing`. Iterating gives the levels, best first.

    A price is an integer mantissa, and a size is an `int` or a `Decimal`. `orders` is the number of orders at a
    price, or None if the venue does not give it.
    """

    def __cinit__(self):
        self.ascending = []

    def __dealloc__(self):
        while self.first_changed is not None:  # To free a long chain by recursion would overflow the stack.
            self.first_changed = self.first_changed.next_changed

    def __init__(self, descends):
        self.descends = descends

    def __len__(self):
        return self.count

    def __iter__(self):
        cdef Level level
        records = [level.record(&level.now, level.box) for level in self.ascending if level.now.form != EMPTY]
        if self.descends:
            records.reverse()
        return iter(records)

    def get(self, price):
        cdef Level level = self.find_any(price, False)
        return None if level is None or level.now.form == EMPTY else level.record(&level.now, level.box)[1:]

    def quantities(self):
        return reference_side.Side.quantities(self)

    def best(self):
        return self.end(self.descends)

    def worst(self):
        return self.end(not self.descends)

    def put(self, price, size, orders):
        if type(price) is not int or type(size) is not int or (orders is not None and type(orders) is not int):
            price, size, orders = reference_side.exact_level(price, size, orders)
        self.set_level(price, size, orders)

    def remove(self, price):
        self.change(self.find_any(price if type(price) is int else as_integer(price, MANTISSA), True), NOTHING, None)

    def add_orders(self, price, size, orders):
        cdef Level level = self.find_any(price, False)
        if level is not None and level.now.form != EMPTY:
            _, old_size, old_orders = level.record(&level.now, level.box)
            size, orders = old_size + size, (old_orders or 0) + orders
        if orders:
            self.set_level(price, size, orders)
        else:
            self.change(self.find_any(price, True), NOTHING, None)

    def replace(self, levels):
        reference_side.Side.replace(self, levels)

    def set_levels(self, levels):
        cdef Level level
        cdef dict new = {each[0]: each for each in levels}
        for level in self.ascending:
            if level.now.form != EMPTY and level.boxed_price() not in new:
                self.change(level, NOTHING, None)
        for price, each in new.items():
            level = self.find_any(price, False)
            if level is None or level.record(&level.now, level.box) != each:
                self.set_level(price, each[1], each[2])

    def take_changes(self):
        cdef Level level = self.first_changed
        cdef list changes = []
        while level is not None:
            if level.differs():
                changes.append((level.record(&level.published, level.published_box), level.record(&level.now, level.box)))
            level = level.next_changed
        self.settle()
        return changes

    def undo(self):
        cdef Level level = self.first_changed
        while level is not None:
            self.change(level, level.published, level.published_box)
            level = level.next_changed
        self.settle()

    cdef Py_ssize_t place_of(self, int64_t price) noexcept:
        cdef Py_ssize_t low = 0, high = PyList_GET_SIZE(self.ascending), middle
        while low < high:
            middle = (low + high) >> 1
            if (<Level>PyList_GET_ITEM(self.ascending, middle)).price < price:
                low = middle + 1
            else:
                high = middle
        return low

    cdef Py_ssize_t search(self, int64_t price, object odd_price) except -1:
        """Return the index of the first level whose price is no lower."""
        cdef Level level
        if odd_price is None and not self.has_odd_price:
            return self.place_of(price)
        prices = [level.boxed_price() for level in self.ascending]
        return bisect_left(prices, price if odd_price is None else odd_price)

    cdef Level find(self, int64_t price, object odd_price, bint adds):
        """Return the level at a price. If there is none, return None, or with `adds` an empty one."""
        cdef Py_ssize_t at = self.search(price, odd_price)
        cdef Level level
        if at < len(self.ascending):
            level = <Level>self.ascending[at]
            if odd_price is None and level.odd_price is None:
                if level.price == price:
                    return level
            elif level.boxed_price() == (price if odd_price is None else odd_price):
                return level
        if not adds:
            return None
        level = Level.__new__(Level)
        level.price, level.odd_price = price, odd_price
        self.has_odd_price |= odd_price is not None
        self.ascending.insert(at, level)
        return level

    cdef Level find_any(self, object price, bint adds):
        cdef int64_t number = 0
        if fits(price, &number) or (PyIndex_Check(price) and fits(PyNumber_Index(price), &number)):
            return self.find(number, None, adds)
        return None if price is None and not adds else self.find(0, +price, adds)

    cdef int change(self, Level level, Amount amount, object box) except -1:
        if not level.is_changed:
            if self.first_changed is None:
                self.first_changed = level
            else:
                self.last_changed.next_changed = level
            self.last_changed, level.is_changed = level, True
        self.count += (amount.form != EMPTY) - (level.now.form != EMPTY)
        level.now, level.box = amount, box
        return 0

    cdef int set_level(self, object price, object size, object orders) except -1:
        cdef Level level = self.find_any(price, True)
        cdef Amount amount = Amount(0, 0, UNCOUNTED if orders is None else COUNTED)
        if level.odd_price is None and fits(size, &amount.size) and (orders is None or fits(orders, &amount.orders)):
            return self.change(level, amount, None)
        return self.change(level, Amount(0, 0, BOXED), PriceLevel(price, size, orders))

    cdef int add(self, int64_t price, int64_t size, int64_t orders) except -1:
        """Do what `add_orders` does."""
        cdef Level level = self.find(price, None, True)
        cdef Amount amount = level.now
        if amount.form == BOXED or not (is_small(size) and is_small(amount.size) and is_small(amount.orders)):
            self.add_orders(price, size, orders)
            return 0
        amount = Amount(amount.size + size, amount.orders + orders, COUNTED)
        return self.change(level, amount if amount.orders else NOTHING, None)

    cdef object end(self, bint highest):
        cdef Py_ssize_t size = len(self.ascending), at
        cdef Level level
        for at in range(size):
            level = <Level>self.ascending[size - 1 - at if highest else at]
            if level.now.form != EMPTY:
                return level.record(&level.now, level.box)
        return None

    cdef int settle(self) except -1:
        """Take every change to be published."""
        cdef Level level
        while self.first_changed is not None:
            level = self.first_changed
            self.first_changed, level.next_changed = level.next_changed, None
            level.published, level.published_box, level.is_changed = level.now, level.box, False
            if level.now.form == EMPTY:
                del self.ascending[self.search(level.price, level.odd_price)]
        return 0


cdef inline bint is_small(int64_t number) noexcept:
    """Whether the sum of two such numbers cannot overflow."""
    return -(1LL << 62) < number < 1LL << 62
