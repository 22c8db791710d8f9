"""`field_index.py` on C integers. That file states the interface."""

cimport cython
from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Free, PyMem_Malloc

cdef enum:
    LONG = 0xFE  # This length is followed by the true length, in two bytes.
    RESERVED = 0xFF
    NONE = -1


cdef struct Entry:
    Py_ssize_t first  # where the value begins
    int length
    int fid
    int last  # the last entry of the same field; NONE in every entry but the field's first
    int chain  # the first entry of the next field in the same bucket


@cython.final
cdef class FieldIndex:
    """The entries lie in an array, and a hash table with chains leads to the first entry of each field.

    A field's bucket is the low bits of its id. With as many buckets as entries, no choice of ids makes chains long.
    """

    cdef bytes data
    cdef Entry* table
    cdef int* buckets
    cdef int count, fields, mask

    def __cinit__(self, bytes data not None, Py_ssize_t start):
        cdef const unsigned char* raw = data
        cdef Py_ssize_t size = len(data), at, first
        cdef int count, length, fid, _
        if not 0 <= start <= size - 2:
            raise ValueError("is cut short", start)
        self.data = data
        at = start + 2
        count = raw[start] << 8 | raw[start + 1]
        # An entry takes three bytes or more, so a false count cannot claim more memory than the data warrants.
        self.allocate(min(count, (size - at) // 3))
        for _ in range(count):
            first = at + 3
            if first > size:
                raise ValueError("is cut short", at)
            length = raw[at + 2]
            if length == RESERVED:
                raise ValueError("has the reserved length 0xFF", at)
            if length == LONG:
                if first + 2 > size:
                    raise ValueError("is cut short", at)
                length = raw[first] << 8 | raw[first + 1]
                first += 2
            if first + length > size:
                raise ValueError("is cut short", at)
            fid = raw[at] << 8 | raw[at + 1]
            at = first + length
            self.add(fid if fid < 0x8000 else fid - 0x10000, first, length)
        if at != size:
            raise ValueError("has bytes left over", at)

    def __dealloc__(self):
        PyMem_Free(self.table)

    cdef int allocate(self, int room) except -1:
        """Make one block for the entries and, behind them, the buckets."""
        cdef int buckets = 1, number
        while buckets < room:
            buckets *= 2
        self.table = <Entry*>PyMem_Malloc(room * sizeof(Entry) + buckets * sizeof(int))
        if self.table == NULL:
            raise MemoryError
        self.buckets = <int*>(self.table + room)
        self.mask = buckets - 1
        for number in range(buckets):
            self.buckets[number] = NONE
        return 0

    cdef void add(self, int fid, Py_ssize_t first, int length) noexcept:
        cdef int earlier = self.find(fid)
        if earlier == NONE:
            self.table[self.count] = Entry(first, length, fid, self.count, self.buckets[fid & self.mask])
            self.buckets[fid & self.mask] = self.count
            self.fields += 1
        else:
            self.table[self.count] = Entry(first, length, fid, NONE, NONE)
            self.table[earlier].last = self.count
        self.count += 1

    cdef int find(self, int fid) noexcept:
        """Return the number of a field's first entry, or NONE."""
        cdef int number = self.buckets[fid & self.mask]
        while number != NONE and self.table[number].fid != fid:
            number = self.table[number].chain
        return number

    cdef bytes value(self, int number):
        cdef const char* raw = self.data
        return PyBytes_FromStringAndSize(raw + self.table[number].first, self.table[number].length)

    def __len__(self):
        return self.fields

    def is_regular(self):
        return self.fields == self.count and self.find(0) == NONE

    def ids(self):
        cdef int number
        return [self.table[number].fid for number in range(self.count) if self.table[number].last != NONE]

    def entries(self):
        cdef int number
        return [(self.table[number].fid, self.value(number)) for number in range(self.count)]

    def get(self, fid):
        cdef int number = self.find(fid) if -0x8000 <= fid <= 0x7FFF else NONE
        return None if number == NONE else self.value(self.table[number].last)

    def to_dict(self, readers):
        cdef dict values = {}
        cdef int number, last
        cdef object fid
        for number in range(self.count):
            last = self.table[number].last
            if last != NONE:
                fid = self.table[number].fid
                values[fid] = readers[fid](self.value(last)) if self.table[last].length else None
        return values
