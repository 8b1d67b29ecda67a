/* Print the nanoseconds that each step of an exported controller takes, on the states in standard
 * input. The first pass warms the caches, and the second counts. */
#define _POSIX_C_SOURCE 199309L
#include <stdio.h>
#include <time.h>

#include "pclf.h"

enum { MOST = 20000 };
static double states[MOST][PCLF_STATES];
static long long times[MOST];

static long long now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return 1000000000LL * time.tv_sec + time.tv_nsec;
}

int main(void) {
  const size_t count = fread(states, sizeof states[0], MOST, stdin);
  double u[PCLF_INPUTS];
  pclf_memory memory;
  for (int pass = 0; pass < 2; pass++) {
    pclf_reset(&memory);
    for (size_t k = 0; k < count; k++) {
      const long long started = now();
      if (pclf_step(&memory, states[k], NULL, 0, u) != PCLF_OK) return 1;
      times[k] = now() - started;
    }
  }
  for (size_t k = 0; k < count; k++) printf("%lld\n", times[k]);
  return 0;
}
