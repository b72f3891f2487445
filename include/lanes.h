/* The little that Cython cannot say: short vectors, and a choice of instructions at run time.
   lanes.pxd declares all of this to Cython, and explains it. */

#ifndef PROXBUNDLE_LANES_H
#define PROXBUNDLE_LANES_H

#include <stddef.h>

/* The loader picks one of the clones, once. That needs GCC and glibc. */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 12 && !defined(PROXBUNDLE_PLAIN)
#define WIDE __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define WIDE
#endif

#if defined(__GNUC__) && !defined(PROXBUNDLE_PLAIN)

typedef double lanes __attribute__((vector_size(32)));
typedef double loose_lanes __attribute__((vector_size(32), aligned(8), may_alias));

#define lanes_of(a, b, c, d) ((lanes){a, b, c, d})
#define lanes_load(p) ((lanes) * (const loose_lanes *)(p))
#define lanes_store(p, v) (*(loose_lanes *)(p) = (v))
#define lanes_at(v, k) ((v)[k])
#define lanes_add(a, b) ((a) + (b))
#define lanes_sub(a, b) ((a) - (b))
#define lanes_mul(a, b) ((a) * (b))
#define lanes_all(x) __extension__({ double x_ = (x); lanes_of(x_, x_, x_, x_); })
#define lanes_sum(v) __extension__({ lanes v_ = (v); (v_[0] + v_[2]) + (v_[1] + v_[3]); })

#else

typedef struct { double at[4]; } lanes;

static inline lanes lanes_of(double a, double b, double c, double d)
{
    lanes v = {{a, b, c, d}};
    return v;
}

#define EACH_LANE(name, op)                                                                \
    static inline lanes name(lanes a, lanes b)                                             \
    {                                                                                      \
        return lanes_of(a.at[0] op b.at[0], a.at[1] op b.at[1], a.at[2] op b.at[2],        \
                        a.at[3] op b.at[3]);                                               \
    }

EACH_LANE(lanes_add, +)
EACH_LANE(lanes_sub, -)
EACH_LANE(lanes_mul, *)
static inline lanes lanes_load(const double *p) { return lanes_of(p[0], p[1], p[2], p[3]); }
static inline void lanes_store(double *p, lanes v) { memcpy(p, v.at, sizeof v); }
static inline double lanes_at(lanes v, ptrdiff_t k) { return v.at[k]; }
static inline lanes lanes_all(double x) { return lanes_of(x, x, x, x); }
static inline double lanes_sum(lanes v) { return (v.at[0] + v.at[2]) + (v.at[1] + v.at[3]); }

#endif

#define lanes_fma(a, b, c) lanes_add(lanes_mul(a, b), c)

#endif
