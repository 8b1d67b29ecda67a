/* ---- What is measured, and the estimator ---- */

#if PCLF_HAS_ESTIMATOR
enum { Q = PCLF_ESTIMATES, FED = Q + USED + (PCLF_DEPTH + 1) * M };

#if OBSERVES
/* Carry an estimate of the error over to this step: to a new target, and along with any whole turn
 * by which an angle's measurement has jumped. */
static void carry(const pclf_memory *memory, const cycle *c, real *x) {
  for (int i = 0; i < N; i++) {
    const real moved = memory->target[i] - c->target[i];
    x[i] += moved;
    if (angle_output[i] >= 0) {
      const real jump = (c->known[angle_output[i]] - memory->y[angle_output[i]]) / angle_unit[i];
      x[i] += TURN * MATH(round)((jump - moved) / TURN);
    }
  }
}
#endif

/* Fill in y, as an error from the target. */
static void output_error(const pclf_memory *memory, const real *measured, cycle *c) {
  real *const y = c->known;
  (void)memory; /* Only a feedthrough needs it. */
  for (int j = 0; j < USED; j++) {
    y[j] = measured[used_at[j]] - dot(sensor[c->leading][j], c->target, N);
#if SEEN_AGE
    for (int i = 0; i < M; i++) { /* Take off what the command adds to the reading. */
      const real moved = past_input(memory, c, SEEN_AGE - 1, i) - c->feedforward[i];
      y[j] -= direct[c->leading][j][i] * (c->trim[i] + c->feedforward[i]);
      y[j] -= assumed_direct[c->leading][j][i] * moved;
    }
#endif
    if (turn[j] > 0 && absolute(y[j]) > turn[j] / 2) y[j] = MATH(remainder)(y[j], turn[j]);
  }
}

/* Fill in y and the estimate, both as errors from the target. */
static void observe(const pclf_memory *memory, const real *measured, cycle *c) {
  real *const y = c->known, *const estimate = c->known + FIRST_ESTIMATE, innovation[USED];
  output_error(memory, measured, c);
  if (memory->running) {
    for (int i = 0; i < Q; i++) estimate[i] = memory->estimate[i];
#if OBSERVES
    carry(memory, c, estimate);
#endif
    return;
  }
  /* Start from this measurement. An observer takes the other states to be at their trim, or else
   * at the equilibrium that a governor has chosen to explain it. */
  const int from_trim = OBSERVES && !GOVERNED(c);
  for (int j = 0; j < USED; j++) {
    innovation[j] = from_trim ? y[j] + dot(assumed[gain_of[c->leading]][j], c->away, N) : y[j];
  }
  for (int i = 0; i < Q; i++) {
    estimate[i] = from_trim ? -c->away[i % N] : 0;
    for (int mode = c->first; mode < c->last; mode++) {
      estimate[i] += share_of(c, mode) * dot(estimator_start[gain_of[mode]][i], innovation, USED);
    }
  }
}

/* Move the estimate on, with the command that went out. An observer's model is about the trim. */
static void predict(pclf_memory *memory, const cycle *c) {
  real fed[FED];
  for (int i = 0; i < Q; i++) {
    fed[i] = c->known[FIRST_ESTIMATE + i] + (OBSERVES ? c->away[i % N] : 0);
  }
  for (int j = 0; j < USED; j++) {
    fed[Q + j] = c->known[j] + (OBSERVES ? dot(assumed[gain_of[c->leading]][j], c->away, N) : 0);
  }
  for (int age = 0; age <= PCLF_DEPTH; age++) {
    for (int j = 0; j < M; j++) {
      const real command = past_input(memory, c, age, j);
      fed[Q + USED + age * M + j] = OBSERVES ? command : command - c->feedforward[j];
    }
  }
  for (int i = 0; i < Q; i++) {
    real sum = 0;
    for (int mode = c->first; mode < c->last; mode++) {
      sum += share_of(c, mode) * dot(estimator_update[gain_of[mode]][i], fed, FED);
    }
    memory->estimate[i] = OBSERVES ? sum - c->away[i % N] : sum;
  }
}
#else
static void state_error(const real *measured, const real *target, real *error) {
  for (int i = 0; i < N; i++) {
    error[i] = wrapped(measured[regulated_at[i]] - target[i], is_angle[i]);
  }
}
#endif
