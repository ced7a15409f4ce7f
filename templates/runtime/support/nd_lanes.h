/* The width of the processor's vectors. */
#ifndef ND_LANES_H
#define ND_LANES_H

#include "nd_basics.h"

#if defined __AVX512F__ && defined __AVX512DQ__
#define ND_VECTOR_BYTES 64
#elif defined __AVX2__
#define ND_VECTOR_BYTES 32
#else
#define ND_VECTOR_BYTES 16
#endif

enum { ND_LANES = ND_VECTOR_BYTES / sizeof(real) };

#endif
