/* ---- The monitor: is the robot the model? ---- */

#include "innovation_check.h"

#include "decay_check.h"

/* Take a sensor's next value. Noise makes its second difference zigzag, and unlike an encoder's
 * steps it never makes two changes alike. A reading that has shown such noise cannot repeat. */
static void take_reading(pclf_memory *memory, int j, real value) {
  const real change = value - memory->reading[j].value, bend = change - memory->reading[j].change;
  const real before = memory->reading[j].bend, alike = ALIKE * deviation[j];
  const int is_noise_sized =
      deviation[j] < absolute(bend) && absolute(bend) < MOST_BEND * deviation[j];
  if (change == 0) {
    memory->reading[j].repeats += memory->reading[j].repeats < REPEATS;
    return;
  }
  if (memory->reading[j].repeats || absolute(bend) <= alike || absolute(bend + before) <= alike) {
    memory->reading[j].doubt = ZIGZAGS;
    memory->reading[j].repeats = 0;
  } else if (bend * before < 0 && is_noise_sized) {
    memory->reading[j].doubt -= memory->reading[j].doubt > 0;
  }
  memory->reading[j].value = value;
  memory->reading[j].change = change;
  memory->reading[j].bend = bend;
}

/* Judge the measurement, and predict the next one. This comes once the command is remembered.
 * `failed` is whether V passed its bound. */
static void watch(pclf_memory *memory, const real *measured, const cycle *c, int failed) {
  const int judged = memory->watching;
  int stuck = 0;
  for (int j = 0; j < PCLF_WATCHED; j++) {
    const real value = measured[sent_at[j]];
    take_reading(memory, j, value);
    if (memory->reading[j].repeats < REPEATS) continue;
    failed = failed || (!memory->reading[j].doubt && value != 0);
    stuck += absolute(c->known[watched_at[j]]) > AWAY * deviation[j] + ROUNDING * absolute(value);
  }
  if (memory->commands > PCLF_DEPTH) { /* Or a command may act that is not known. */
#if PCLF_HAS_ESTIMATOR
    const int tested = 1;
#else
    const int tested = !copes(memory, measured, c) || stuck;
#endif
    memory->tracking = memory->tracking && tested;
    if (tested) {
      failed = correct(memory, measured, c) || failed;
      depart(memory, c, stuck);
    }
    memory->watching = 1;
  }
  memory->elapsed = 0;
  if (!judged) return;
  memory->recent_count += failed - memory->recent[memory->oldest];
  memory->recent[memory->oldest] = (unsigned char)failed;
  memory->oldest = (memory->oldest + 1) % PCLF_WINDOW;
  memory->violations += (unsigned long)failed;
  memory->alarm = memory->recent_count >= ALARM_LIMIT;
}

/* Forget the verdicts and the readings. */
static void clear_monitor(pclf_memory *memory) {
  memory->alarm = memory->recent_count = 0;
  for (int k = 0; k < PCLF_WINDOW; k++) memory->recent[k] = 0;
  for (int j = 0; j < PCLF_WATCHED; j++) {
    memory->reading[j].value = memory->reading[j].change = memory->reading[j].bend = (real)NAN;
    memory->reading[j].doubt = FIRST_ZIGZAGS;
    memory->reading[j].repeats = 0;
  }
}
