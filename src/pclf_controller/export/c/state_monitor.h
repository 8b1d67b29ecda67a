/* ---- The monitor, with the whole state: does V fall, and does the robot move as a mode would? */

#if !PCLF_HAS_ESTIMATOR
static void end_spell(pclf_memory *memory) {
  memory->strikes = 0;
  memory->peak = -(real)INFINITY;
  for (int i = 0; i < N; i++) memory->above[i] = memory->below[i] = 0;
}

/* Return the root of V at this state, as the last step would have seen it: with its phase and its
 * setpoint, and with integrators that never hold. */
static real norm_as_promised(const pclf_memory *memory, const real *x, const cycle *c) {
  real z[KNOWN], unused[M], norm = c->norm;
  int moved = c->broken;
  for (int i = 0; i < N; i++) moved = moved || memory->target[i] != c->target[i];
  for (int j = 0; j < M; j++) moved = moved || memory->trim[j] != c->trim[j];
  for (int i = 0; i < PCLF_INTEGRALS; i++) moved = moved || memory->withheld[i] != 0;
  if (moved) {
    state_error(x, memory->target, z);
    recall(memory, memory->trim, z);
    for (int i = 0; i < PCLF_INTEGRALS; i++) z[N + i] += memory->withheld[i];
    (void)apply_law(memory->phase, z, c, &norm, unused);
  }
  return norm;
}

/* Add up how far each state's change lies beyond its range. Return whether that is too far. */
static int has_run_away(pclf_memory *memory, const real *x) {
  int too_far = 0;
  for (int i = 0; i < N; i++) {
    const real now = x[kept_at[i]], moved = wrapped(now - memory->from[i], is_angle[i]);
    const real most = threshold[i] + SENSOR_ROUNDING * absolute(now);
    memory->above[i] = greater(0, memory->above[i] + (moved - memory->high[i]));
    memory->below[i] = greater(0, memory->below[i] + (memory->low[i] - moved));
    too_far = too_far || memory->above[i] > most || memory->below[i] > most;
  }
  for (int i = 0; i < N && too_far; i++) memory->above[i] = memory->below[i] = 0;
  return too_far;
}

/* Hold this state against the last step's promise. This comes before the memory moves on. */
static void judge(pclf_memory *memory, const real *x, const cycle *c) {
  if (!memory->watching) return;
  const int violated = norm_as_promised(memory, x, c) > memory->bound;
  count_verdict(memory, violated);
  if (!memory->on_course) return;
  memory->peak = greater(memory->peak, memory->norm);
  if (memory->norm < memory->peak - PROGRESS * memory->allowance) {
    end_spell(memory);
    return;
  }
  memory->quiet += (real)PCLF_DT;
  if (memory->quiet > FORGIVEN) memory->strikes = 0;
  if (has_run_away(memory, x)) {
    memory->strikes += memory->strikes < ALARM_LIMIT;
    memory->quiet = 0;
    memory->violations += (unsigned long)!violated;
  }
}

/* Return the norm of z in the node to which a vertex leads from this one, or 0 if it cannot come. */
static real norm_after(int node, int vertex, const real *z) {
  const int next = successor[node][label_of[vertex]];
  real norm = 0;
  if (next >= 0) (void)least_node(next, next + 1, z, &norm);
  return LOOKAHEAD_SLACK * norm;
}

/* Add what these commands, newest first, do to the plant at a vertex. */
static void add_effect(int vertex, real inputs[PCLF_DEPTH + 1][M], real *x) {
  for (int age = 0; age <= PCLF_DEPTH; age++) {
    for (int i = 0; i < N; i++) x[i] += dot(vertex_effect[vertex][age][i], inputs[age], M);
  }
}

/* At a limit the rate is void, but the model still says what must follow. */
static real worst_next_norm(const cycle *c) {
  real z[KNOWN], inputs[PCLF_DEPTH + 1][M], worst = 0;
  for (int j = 0; j < M; j++) inputs[0][j] = c->command[j] - (c->trim[j] + c->feedforward[j]);
  for (int k = 0; k < PCLF_DEPTH * M; k++) inputs[1 + k / M][k % M] = c->known[FIRST_PAST + k];
  for (int k = 0; k < PCLF_DEPTH * M; k++) z[FIRST_PAST + k] = inputs[k / M][k % M];
  for (int i = 0; i < PCLF_INTEGRALS; i++) {
    z[N + i] = c->known[N + i] + integral_rate[i] * c->known[integrated_at[i]];
  }
  for (int vertex = 0; vertex < VERTICES; vertex++) {
    const int mode = mode_of[vertex];
    if (is_held[vertex] || (c->mode >= 0 && mode != c->mode)) continue;
    for (int i = 0; i < N; i++) z[i] = c->known[i] + dot(change[mode][i], c->known, N);
    add_effect(vertex, inputs, z);
    worst = greater(worst, norm_after(c->node, vertex, z));
  }
  return worst;
}

/* Return how far a robot on target is carried off it, by the setpoint and the feedforward. */
static real drift_norm(const pclf_memory *memory, const cycle *c) {
  real z[KNOWN] = {0}, fed[PCLF_DEPTH + 1][M], worst = 0;
  int moves = 0;
  for (int age = 0; age <= PCLF_DEPTH; age++) {
    for (int j = 0; j < M; j++) {
      fed[age][j] = memory->sent[age][j] - memory->feedback[age][j];
      moves = moves || fed[age][j] != 0;
    }
  }
  for (int k = 0; k < PCLF_MODES * N; k++) moves = moves || c->drift[k / N][k % N] != 0;
  for (int vertex = 0; vertex < VERTICES && moves; vertex++) {
    for (int i = 0; i < N; i++) z[i] = c->drift[mode_of[vertex]][i];
    add_effect(vertex, fed, z);
    for (int node = ANYWHERE ? 0 : c->node; node < (ANYWHERE ? NODES : c->node + 1); node++) {
      worst = greater(worst, norm_after(node, vertex, z));
    }
  }
  return worst;
}

/* Note what this step promises of the next. This comes once the command is remembered. */
static void watch(pclf_memory *memory, const real *x, const cycle *c) {
  memory->watching = memory->commands > PCLF_DEPTH; /* Or a command may act that is not known. */
  if (memory->watching) {
    real rounding = LEAST_ALLOWANCE, calm = (real)INFINITY, bound = (real)PCLF_RATE * c->norm;
    for (int i = 0; i < N; i++) { /* An angle was rounded before it was wrapped. */
      const real unwrapped = is_angle[i] ? absolute(x[kept_at[i]]) + TURN : 0;
      rounding += target_rounding[i] * (absolute(c->target[i]) + unwrapped);
    }
    for (int j = 0; j < M; j++) {
      const real added = c->feedforward[j], room = lesser(room_below[j] + added, room_above[j] - added);
      rounding += input_rounding[j] * absolute(c->trim[j] + added);
      calm = room <= 0 ? 0 : demand[j] > 0 ? lesser(calm, room / demand[j]) : calm;
    }
    memory->allowance = (LOST + 1) * (noise_room[c->node] + rounding + drift_norm(memory, c));
    if (c->saturated) bound = greater(bound, worst_next_norm(c));
    memory->bound = CHECKS_DECAY ? bound + NORM_ROUNDING * c->norm + memory->allowance : (real)INFINITY;
    /* No robot that keeps its promises gets beyond the second of these. */
    memory->on_course = c->norm > lesser(calm, memory->allowance / DECAY);
    if (memory->on_course) {
      motion_range(memory, c, c->known, memory->low, memory->high);
    } else {
      end_spell(memory);
    }
    for (int i = 0; i < N; i++) memory->from[i] = x[kept_at[i]];
    for (int j = 0; j < M; j++) memory->trim[j] = c->trim[j];
    for (int i = 0; i < PCLF_INTEGRALS; i++) memory->withheld[i] = c->withheld[i];
  }
  memory->alarm = memory->recent_count >= ALARM_LIMIT || memory->strikes >= ALARM_LIMIT;
}
#endif
