/* ---- For the monitor, with the whole state: does V fall as proved? ---- */

#if !PCLF_HAS_ESTIMATOR
/* Return the root of V at this state, for the last step's phase and target. */
static real comparable_norm(const pclf_memory *memory, const real *x, const cycle *c) {
  real z[KNOWN], unused[M], norm = c->norm;
  int moved = c->broken || (GOVERNED(c) && PCLF_DEPTH > 0); /* Past commands are recounted. */
  for (int i = 0; i < N; i++) moved = moved || memory->target[i] != c->target[i];
  for (int j = 0; j < M; j++) moved = moved || memory->trim[j] != c->trim[j];
  if (moved) {
    state_error(x, memory->target, z);
    recall(memory, memory->trim, z);
    (void)apply_law(memory->phase, z, c, &norm, unused);
  }
  return norm;
}

/* Return what noise, rounding and the drift of a robot on target may add to the root of V. */
static real allowance_for(const pclf_memory *memory, const real *x, const cycle *c) {
  real phi[PHI], allowance = LEAST_ALLOWANCE + noise_room[c->node];
  int drifts = HAS_LOADS;
  for (int k = 0; k < PHI - 1; k++) {
    const int age = k < N ? 0 : (k - N) / M, j = k < N ? 0 : (k - N) % M;
    phi[k] = k < N ? c->offset[k] : memory->sent[age][j] - memory->feedback[age][j];
    drifts = drifts || phi[k] != 0;
  }
  phi[PHI - 1] = 1;
  for (int i = 0; i < N; i++) { /* An angle was rounded before it was wrapped. */
    const real unwrapped = is_angle[i] ? absolute(x[regulated_at[i]]) + TURN : 0;
    real moved = TARGET_ROUNDING * (absolute(c->target[i]) + unwrapped);
    for (int k = 0; k < TERMS && drifts; k++) {
      moved += absolute(dot(theta[set_of(c->mode, 0)][k][i], phi, PHI));
    }
    allowance += per_state[i] * moved;
  }
  for (int j = 0; j < M; j++) {
    allowance += per_input[j] * TARGET_ROUNDING * absolute(c->trim[j] + c->feedforward[j]);
  }
  return allowance;
}

/* Return the most that any vertex of the model makes the root of V, under a command at a limit. */
static real worst_norm(const cycle *c) {
  real u[M], z[KNOWN], norm = 0, worst = 0;
  for (int j = 0; j < M; j++) u[j] = c->command[j] - c->trim[j] - c->feedforward[j];
  for (int v = 0; v < VERTICES; v++) {
    const int node = successor[c->node][v];
    if (node < 0 || (c->mode >= 0 && vertex_mode[v] != c->mode)) continue;
    for (int i = 0; i < KNOWN; i++) {
      z[i] = dot(vertex_A[v][i], c->known, KNOWN) + dot(vertex_B[v][i], u, M);
    }
    (void)least_node(node, node + 1, z, &norm);
    worst = greater(worst, norm);
  }
  return VERTEX_SLACK * worst;
}

/* Set the next bound on the root of V. Return whether V is small or is falling. */
static int copes(pclf_memory *memory, const real *x, const cycle *c) {
  const real allowance = allowance_for(memory, x, c);
  const real proved = ((real)PCLF_RATE + NORM_ROUNDING) * c->norm;
  real bound = proved, error = 0;
  real calm = lesser(allowance / DECAY, state_radius(c));
  for (int j = 0; j < M; j++) {
    calm = within_input(c, j, calm);
    bound += per_input[j] * absolute(c->excess[j]);
    memory->trim[j] = c->trim[j];
  }
  if (VERTICES > 0 && c->saturated) {
    bound = lesser(bound, greater(proved, worst_norm(c) + NORM_ROUNDING * c->norm));
  }
  for (int i = 0; i < PCLF_INTEGRALS; i++) bound += per_integral[i] * absolute(c->withheld[i]);
  for (int i = 0; i < N; i++) error += per_state[i] * absolute(c->known[i]);
  memory->bound = CHECKS_DECAY ? bound + allowance : (real)INFINITY;
  const int small = c->norm <= calm && lesser(c->norm, error) <= SMALL * allowance;
  const int falling = memory->watching && c->norm < memory->peak - PROGRESS * allowance;
  if (small || falling || !memory->watching || c->norm > memory->peak) memory->peak = c->norm;
  return small || falling;
}
#endif
