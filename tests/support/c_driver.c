/* Steps an exported controller for each record on standard input, and answers on standard output.
 * Every number is a double, and every array is exactly as long as the header says, on the heap. */
#include <stdio.h>
#include <stdlib.h>

#include "pclf.h"

static pclf_real *take(int count) {
  pclf_real *values = malloc((size_t)count * sizeof *values);
  for (int i = 0; i < count; i++) {
    double value = 0;
    if (fread(&value, sizeof value, 1, stdin) != 1) exit(3);
    values[i] = (pclf_real)value;
  }
  return values;
}

static void give(double value) { fwrite(&value, sizeof value, 1, stdout); }

int main(int argc, char **argv) {
  enum { RELEASE, MODE, HAS_REFERENCE, HAS_FEEDFORWARD, HAS_WEIGHTS, ELAPSED, SETS, FLAGS };
  double flags[FLAGS];
  pclf_memory *memory = malloc(sizeof *memory);
  pclf_real *u = malloc(PCLF_INPUTS * sizeof *u);
  (void)argv;
  pclf_reset(memory);
  while (fread(flags, sizeof flags, 1, stdin) == 1) {
    pclf_real *x = take(PCLF_STATES), *reference = take(PCLF_PLANT_STATES);
    pclf_real *feedforward = take(PCLF_INPUTS), *weights = take(PCLF_MODES);
    if (flags[RELEASE] > 0) pclf_release(memory);
    if (flags[ELAPSED] > 0) pclf_set_elapsed(memory, (pclf_real)flags[ELAPSED]);
#if PCLF_TRACKED
    if (flags[SETS] > 0) pclf_set_setpoint(memory, reference);
#endif
    give(pclf_step_with(memory, x, flags[HAS_REFERENCE] > 0 ? reference : NULL,
                        flags[HAS_FEEDFORWARD] > 0 ? feedforward : NULL, (int)flags[MODE],
                        flags[HAS_WEIGHTS] > 0 ? weights : NULL, u));
    give(memory->alarm);
    give((double)memory->violations);
    give(memory->node);
    for (int j = 0; j < PCLF_INPUTS; j++) give((double)u[j]);
#if PCLF_TRACKED
    const pclf_governor *governor = &memory->governor;
    for (int i = 0; i < PCLF_TRACKED; i++) give(governor->active ? (double)governor->target[i] : 0);
    give(governor->falls_short);
    give(governor->waits);
#endif
    if (argc > 1) fflush(stdout);
    free(x), free(reference), free(feedforward), free(weights);
  }
  free(memory), free(u);
  return 0;
}
