# `Orders` on C integers. `orders.py` is its reference. The orders are in a hash table with linear probing.


cdef bint is_valid(Order* order) noexcept:
    """Whether its codes and numbers make sense, whatever the book holds."""
    if order.action == b"D":
        return True
    return order.action in b"NU" and order.side in b"BS" and order.price != INT64_MIN and order.size >= 0


cdef inline size_t scattered(int64_t order_id) noexcept:
    return (<uint64_t>order_id * 0x9E3779B97F4A7C15ULL) >> 32


cdef inline uint8_t code_of(bytes code) except? 0:
    return code[0] if len(code) == 1 else 0


cdef tuple entry_of(object action, Order* order):
    made, order_id = new_record(OrderRecord, 9), <object>order.id
    set_member(made, 0, PyBytes_FromStringAndSize(<char*>&order.action, 1))
    set_member(made, 1, order_id)
    set_member(made, 2, b"B" if order.side == b"B" else b"S")
    set_member(made, 3, order.price)
    set_member(made, 4, order.size)
    set_member(made, 5, order.priority)
    set_member(made, 6, order.attributes)
    set_member(made, 7, order.trade_id)
    set_member(made, 8, order.time)
    return action, order_id, made


@cython.final
cdef class Orders:
    def __cinit__(self, Publisher book not None, item, make_entries, key_field_id):
        self.book, self.item, self.make_entries, self.key_field_id = book, item, make_entries, key_field_id
        self.grow()

    def __dealloc__(self):
        PyMem_Free(self.table)
        PyMem_Free(self.touches)

    def __contains__(self, order_id):
        return self.has(order_id)

    def clear(self):
        memset(self.table, 0, self.capacity * sizeof(Order))
        self.count = 0
        self.book.bids.set_levels(())
        self.book.asks.set_levels(())

    def apply(self, orders):
        cdef Order order
        cdef tuple row
        for each in orders:
            row = tuple(each)
            order.action, order.id, order.side = code_of(row[0]), row[1], code_of(row[2])
            order.price, order.size, order.priority = row[3], row[4], row[5]
            order.attributes, order.trade_id, order.time = row[6], row[7], row[8]
            if self.has(order.id) == (order.action == b"N"):
                return reference_orders.misplaced(order.id, order.action == b"N")
            if not is_valid(&order):
                return reference_orders.invalid(order.id)
            self.take(&order)
        return None

    def put(self, order):
        self.apply((order,))

    def shown(self):
        cdef dict by_serial = {}
        cdef Py_ssize_t at
        for at in range(self.capacity):
            if self.table[at].serial and self.table[at].size:
                by_serial[self.table[at].serial] = entry_of(ADD, &self.table[at])
        return [by_serial[serial] for serial in sorted(by_serial)]

    def forget_changes(self):
        PyMem_Free(self.touches)
        self.touches, self.touch_capacity, self.touch_count = NULL, 0, 0

    def publish(self, summary):
        self.send(summary)

    cdef Order* place_of(self, int64_t order_id) noexcept:
        """Return the order with this id, or else the free place where it belongs."""
        cdef size_t mask = self.capacity - 1, at = scattered(order_id) & mask
        while self.table[at].serial and self.table[at].id != order_id:
            at = (at + 1) & mask
        return &self.table[at]

    cdef bint has(self, int64_t order_id) noexcept:
        return self.place_of(order_id).serial != 0

    cdef int grow(self) except -1:
        cdef Py_ssize_t old_capacity = self.capacity, capacity = max(2 * old_capacity, 4), at
        cdef Order* old = self.table
        cdef Order* table = <Order*>PyMem_Calloc(capacity, sizeof(Order))
        if table == NULL:
            raise MemoryError
        self.table, self.capacity = table, capacity
        for at in range(old_capacity):
            if old[at].serial:
                self.place_of(old[at].id)[0] = old[at]
        PyMem_Free(old)
        return 0

    cdef void free_place(self, Order* place) noexcept:
        """Move up each later order that could not be found across the hole."""
        cdef size_t mask = self.capacity - 1, hole = place - self.table, at = (hole + 1) & mask
        while self.table[at].serial:
            if (at - scattered(self.table[at].id)) & mask >= (at - hole) & mask:
                self.table[hole] = self.table[at]
                hole = at
            at = (at + 1) & mask
        self.table[hole].serial = 0
        self.count -= 1

    cdef int take(self, Order* order) except -1:
        """Apply an order that `is_valid`, and that is new exactly if the book lacks its id."""
        cdef Touch* touches
        if self.touch_count == self.touch_capacity:
            touches = <Touch*>PyMem_Realloc(self.touches, (2 * self.touch_count + 4) * sizeof(Touch))
            if touches == NULL:
                raise MemoryError
            self.touches, self.touch_capacity = touches, 2 * self.touch_count + 4
        if order.action == b"N" and 4 * self.count >= 3 * self.capacity:
            self.grow()
        cdef Order* place = self.place_of(order.id)
        cdef Order old = place[0]
        cdef bint was_shown = old.serial != 0 and old.size != 0
        self.touches[self.touch_count] = Touch(order.id, was_shown)
        self.touch_count += 1
        if order.action == b"D":
            if old.serial:
                self.free_place(place)
        elif old.serial:
            place[0] = order[0]
            place.serial, place.priority = old.serial, old.priority if order.priority == INT64_MIN else order.priority
        else:
            self.serial += 1
            self.count += 1
            place[0] = order[0]
            place.serial = self.serial
        if was_shown:
            (self.book.bids if old.side == b"B" else self.book.asks).add(old.price, -old.size, -1)
        if order.action != b"D" and order.size:
            (self.book.bids if order.side == b"B" else self.book.asks).add(order.price, order.size, 1)
        return 0

    cdef int send(self, object summary) except -1:
        cdef Py_ssize_t at
        cdef Order* order
        if not has_streams(self.item):
            self.touch_count = 0
            return 0
        cdef list changes = []
        cdef set seen = set()
        for at in range(self.touch_count):
            order_id, order = <object>self.touches[at].id, self.place_of(self.touches[at].id)
            if order_id in seen:
                continue
            seen.add(order_id)
            if order.serial and order.size:
                changes.append(entry_of(UPDATE if self.touches[at].was_shown else ADD, order))
            elif self.touches[at].was_shown:
                changes.append((DELETE, order_id, None))
        self.touch_count = 0
        if changes or summary:
            time = self.book.time
            if time is not None and not summary:
                fields = time_summary(time, True)
            else:
                fields = field_list((summary or {}) | quote_time(time))
            self.item.update(new_map(self.make_entries(changes, self.book.scale), fields, self.key_field_id), QUOTE)
        return 0
