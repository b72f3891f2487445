from cpython cimport time


cdef class Link:
    cdef public object store, backend, name
    cdef readonly bint components, shared, is_built_in
    cdef public double seconds
    cdef object _own, _failure
    cdef bint _takes_many
    cdef dict _ids, _slots

    cpdef add_cut(self, slot, alpha, component)
    cpdef release(self, slots)
    cpdef set_alphas(self, slots, alphas)
    cpdef merge(self, slots, shares, alpha, component)
    cpdef send(self, method, tuple args)
    cpdef solve(self, t, on_pause)
    cdef _remove(self, slots)
    cdef _to_ids(self, slots)
