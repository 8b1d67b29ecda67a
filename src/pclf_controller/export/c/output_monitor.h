/* ---- The monitor, with an estimator: do the outputs move as some mode's would? ----
 *
 * A filter follows the middle of each range of motion. The recent ranges' widths, through its
 * impulse response, bound how far a measurement may be from its prediction. */

#if PCLF_HAS_ESTIMATOR
/* The first few surprises show how far off the filter began. Each later one gets a verdict. */
static void judge(pclf_memory *memory, const real *measured, const real *surprise) {
  int astray = 0;
  for (int j = 0; j < WATCHED; j++) {
    real room = noise_room[j] + SENSOR_ROUNDING * absolute(measured[heard_at[watched_at[j]]]);
    room += dot(last_tap[j], memory->tail, N);
    for (int age = 0; age < memory->age; age++) {
      room += dot(tap[age][j], memory->widths[(memory->newest + age) % PCLF_TAPS], N);
    }
    for (int i = 0; i < N && memory->age < REVEALING; i++) {
      memory->doubt[i] += revealed[memory->age][i][j] * (absolute(surprise[j]) + room);
    }
    if (memory->age < PCLF_TAPS) room += dot(tap[memory->age][j], memory->doubt, N);
    astray = astray || absolute(surprise[j]) > room;
  }
  if (memory->age >= REVEALING) count_verdict(memory, astray);
}

/* Judge the measurement, and predict the next one. This comes once the command is remembered. */
static void watch(pclf_memory *memory, const real *measured, const cycle *c) {
  real *const x = memory->tracked, y[PCLF_SLOTS(WATCHED)] = {0}, low[N], high[N];
  for (int j = 0; j < WATCHED; j++) y[j] = c->known[watched_at[j]];
  if (memory->watching) {
    carry(memory, c, x);
  } else {
    for (int i = 0; i < N; i++) x[i] = dot(filter_start[i], y, WATCHED);
    for (int i = 0; i < N; i++) memory->doubt[i] = memory->tail[i] = 0;
    memory->age = 0;
  }
  for (int j = 0; j < WATCHED; j++) y[j] -= dot(sensor[0][watched_at[j]], x, N);
  judge(memory, measured, y);
  for (int i = 0; i < N; i++) x[i] += dot(filter_gain[i], y, WATCHED);
  motion_range(memory, c, x, low, high);
  memory->newest = (memory->newest + PCLF_TAPS - 1) % PCLF_TAPS;
  for (int i = 0; i < N; i++) {
    x[i] += (low[i] + high[i]) / 2;
    /* What is older than the taps fades away in the tail. */
    memory->tail[i] *= FADING;
    if (memory->age == PCLF_TAPS) memory->tail[i] += memory->widths[memory->newest][i];
    if (memory->age == PCLF_TAPS - 1) memory->tail[i] += memory->doubt[i];
    memory->widths[memory->newest][i] = (high[i] - low[i]) / 2;
  }
  memory->age += memory->age < PCLF_TAPS;
  memory->watching = all_finite(x, N) && all_finite(memory->tail, N);
  memory->alarm = memory->recent_count >= ALARM_LIMIT;
}
#endif
