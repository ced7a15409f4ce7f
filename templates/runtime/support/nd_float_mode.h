/* The floating-point mode of a run.
 *
 * A conductance that decays in a silent neuron reaches the slow denormal numbers, so a run flushes them to
 * zero. The processor's sticky flags tell, at no cost, in which step an infinity or a NaN was born. */
#ifndef ND_FLOAT_MODE_H
#define ND_FLOAT_MODE_H

#include <stdbool.h>
#include <stdint.h>

#include <fenv.h>
#ifdef __SSE2__
#include <xmmintrin.h>
#endif

/* Around work that is done ahead of a run, in the caller's own mode. */
static inline void nd_start_listening(fenv_t *callers) { feholdexcept(callers); }

static inline bool nd_has_heard_alarm(const fenv_t *callers) {
    const bool is_raised = fetestexcept(FE_INVALID | FE_OVERFLOW | FE_DIVBYZERO);
    fesetenv(callers);
    return is_raised;
}

#ifdef __SSE2__
typedef unsigned nd_mode;
static const nd_mode ND_ALARMS = _MM_EXCEPT_INVALID | _MM_EXCEPT_OVERFLOW | _MM_EXCEPT_DIV_ZERO;

static inline nd_mode nd_enter_run_mode(void) {
    const nd_mode callers = _mm_getcsr();
    _mm_setcsr(_MM_MASK_MASK | _MM_FLUSH_ZERO_ON);
    return callers;
}

static inline void nd_leave_run_mode(nd_mode callers) { _mm_setcsr(callers); }
static inline bool nd_alarm_is_raised(void) { return _mm_getcsr() & ND_ALARMS; }
static inline void nd_clear_alarm(void) { _mm_setcsr(_mm_getcsr() & ~ND_ALARMS); }
#else
typedef fenv_t nd_mode;

static inline nd_mode nd_enter_run_mode(void) {
    nd_mode callers;
    feholdexcept(&callers);
#ifdef __aarch64__
    uint64_t control;
    __asm__ volatile("mrs %0, fpcr" : "=r"(control));
    __asm__ volatile("msr fpcr, %0" : : "r"(control | 1 << 24));
#endif
    return callers;
}

static inline void nd_leave_run_mode(nd_mode callers) { fesetenv(&callers); }
static inline bool nd_alarm_is_raised(void) { return fetestexcept(FE_INVALID | FE_OVERFLOW | FE_DIVBYZERO); }
static inline void nd_clear_alarm(void) { feclearexcept(FE_ALL_EXCEPT); }
#endif

#endif
