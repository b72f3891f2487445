"""Linear and mixed-integer models, split into blocks that HiGHS solves."""
