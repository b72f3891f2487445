cdef class Tuning:
    cdef readonly double rise, rise_by_ratio, rise_by_alignment, fall, fall_by_ratio
    cdef readonly double fall_by_share, fall_of_sum, null_alignment, long_alignment
    cdef readonly double short_memory, long_memory, share, pull, pull_range, weak_ratio
    cdef readonly double weak_share, weak_alpha, first_step, good_ratio, good_factor
    cdef readonly double exact_ratio, exact_factor, fraction, fraction_of_sum, last_fraction
    cdef readonly double trusted_ratio, faint_share, aim, aim_by_miss, least_aim, near_end
    cdef readonly double margin, scatter_memory, lift, power, drift_memory, boost, worthwhile
    cdef readonly Py_ssize_t period
