#include "pclf.h"

#include <math.h>

#include "tables.h"

#include "common.h"

#include "law.h"

#include "estimator.h"

#include "region.h"

#include "monitor.h"

/* ---- One cycle ---- */

/* Take the mode or the blend. Return whether it is one. */
static int take_mode(cycle *c, int mode, const real *weights) {
  c->mode = -1;
  c->first = c->leading = 0;
  c->last = 1;
  if (!PCLF_NEEDS_MODE) return 1;
  if (!weights) {
    if (mode < 0 || mode >= PCLF_MODES) return 0;
    c->mode = c->first = c->leading = mode;
    c->last = mode + 1;
    return 1;
  }
#if PCLF_BLENDS
  real given = 0, total = 0;
  for (int i = 0; i < PCLF_MODES; i++) {
    if (!(weights[i] >= (real)-1e-6)) return 0;
    given += weights[i];
    total += c->shares[i] = greater(0, weights[i]);
    if (weights[i] > weights[c->leading]) c->leading = i;
  }
  if (!(absolute(given - 1) <= (real)1e-6)) return 0;
  for (int i = 0; i < PCLF_MODES; i++) c->shares[i] /= total;
  c->last = PCLF_MODES;
#endif
  return PCLF_BLENDS;
}

/* Work out the target. A blend of trims that agree is exact. */
static void find_target(cycle *c, const real *reference, const real *feedforward) {
  for (int i = 0; i < N; i++) {
    real origin = state_trim[c->first][i];
    for (int mode = c->first + 1; mode < c->last; mode++) {
      origin += share_of(c, mode) * (state_trim[mode][i] - state_trim[c->first][i]);
    }
    c->target[i] = reference ? reference[regulated_at[i]] : origin;
    c->offset[i] = c->target[i] - origin;
    /* A governor's target is an equilibrium as a whole, so no part of it may be wrapped. */
    c->away[i] = GOVERNED(c) ? c->offset[i] : wrapped(c->offset[i], is_angle[i]);
  }
  for (int j = 0; j < M; j++) {
    c->trim[j] = input_trim[c->first][j];
    for (int mode = c->first + 1; mode < c->last; mode++) {
      c->trim[j] += share_of(c, mode) * (input_trim[mode][j] - input_trim[c->first][j]);
    }
    c->feedforward[j] = feedforward ? feedforward[j] : 0;
  }
}

/* Find the phase in which this mode comes. If the present one forbids it, that is where a robot
 * would be that had started one sample ago, or else just now. */
static void follow_rules(const pclf_memory *memory, cycle *c) {
  c->group = c->mode < 0 ? 0 : memory->phase;
  c->broken = c->mode >= 0 && next_phase[c->group][c->mode] < 0;
  if (c->broken) {
    const int restart = next_phase[0][memory->last_mode];
    c->group = next_phase[restart][c->mode] >= 0 ? restart : 0;
  }
}

#include "governor.h"

/* Return what this step adds to an integral. */
static real integral_growth(const cycle *c, int i) {
  return dot(integral_rate[gain_of[c->leading]][i], c->known, KNOWN);
}

/* Bring the command within its limits, and stop the integrators that would drive it further out. */
static void limit(cycle *c) {
  c->saturated = 0;
  for (int j = 0; j < M; j++) {
    const real wanted = c->command[j];
    c->saturated = c->saturated || !(lowest[j] < wanted && wanted < highest[j]);
    c->command[j] = lesser(greater(wanted, lowest[j]), highest[j]);
    c->excess[j] = wanted - c->command[j];
  }
  for (int i = 0; i < PCLF_INTEGRALS; i++) {
    const real growth = integral_growth(c, i);
    const real effect = dot(windup[gain_row[c->node][gain_of[c->leading]]][i], c->excess, M);
    c->withheld[i] = effect * growth > 0 ? growth : 0;
  }
}

static void remember(pclf_memory *memory, const real *command, const real *feedforward) {
  for (int j = 0; j < M; j++) {
    for (int age = PCLF_DEPTH; age > 0; age--) {
      memory->sent[age][j] = memory->sent[age - 1][j];
      memory->feedback[age][j] = memory->feedback[age - 1][j];
    }
    memory->sent[0][j] = command[j];
    memory->feedback[0][j] = feedforward ? command[j] - feedforward[j] : command[j];
  }
  memory->commands += memory->commands <= PCLF_DEPTH;
}

static void move_on(pclf_memory *memory, const cycle *c) {
#if PCLF_TRACKED
  if (c->governed) recount(memory, c);
#endif
  remember(memory, c->command, c->feedforward);
  for (int i = 0; i < PCLF_INTEGRALS; i++) {
    memory->integrals[i] += integral_growth(c, i) - c->withheld[i];
  }
  if (c->mode >= 0) {
    memory->phase = next_phase[c->group][c->mode];
    memory->last_mode = c->mode;
  }
#if PCLF_HAS_ESTIMATOR
  predict(memory, c);
#endif
}

/* Give the safe command. Control starts afresh after it. */
static int fail(pclf_memory *memory, int status, real *u) {
  const int always_latches = status == PCLF_PROOF_VIOLATED || status == PCLF_RULE_BROKEN;
  if (memory->latched) status = memory->latched;
  if (always_latches || (memory->latch && memory->armed)) memory->latched = status;
  for (int j = 0; j < M; j++) u[j] = memory->safe[j];
  remember(memory, memory->safe, 0);
  for (int i = 0; i < PCLF_INTEGRALS; i++) memory->integrals[i] = 0;
#if PCLF_TRACKED
  /* A robot whose control was interrupted stays where it is, until it is told again. */
  if (memory->running) memory->governor.has_setpoint = 0;
  rest_governor(&memory->governor);
#endif
  memory->phase = memory->last_mode = memory->running = memory->watching = memory->tracking = 0;
  return status;
}

/* Give the safe command in place of the one that has just been remembered. */
static int overrule(pclf_memory *memory, int status, real *u) {
  for (int j = 0; j < M; j++) {
    for (int age = 0; age < PCLF_DEPTH; age++) {
      memory->sent[age][j] = memory->sent[age + 1][j];
      memory->feedback[age][j] = memory->feedback[age + 1][j];
    }
  }
  memory->commands--;
  return fail(memory, status, u);
}

int pclf_step_with(pclf_memory *memory, const pclf_real *x, const pclf_real *reference,
                   const pclf_real *feedforward, int mode, const pclf_real *weights, pclf_real *u) {
  cycle c;
  /* A robot with a stored trim starts from rest. Any other has had the safe command. */
  for (int age = 0; age <= PCLF_DEPTH && !memory->begun && !STARTS_AT_TRIM; age++) {
    remember(memory, memory->safe, 0);
  }
  memory->begun = 1;
  memory->rule_broken = 0;
  if (memory->latched) return fail(memory, memory->latched, u);
  if (!x || !all_finite(x, PCLF_STATES)) return fail(memory, PCLF_BAD_STATE, u);
  if (!take_mode(&c, mode, weights)) return fail(memory, PCLF_UNKNOWN_MODE, u);
  if ((reference && !all_finite(reference, PCLF_PLANT_STATES)) ||
      (feedforward && !all_finite(feedforward, M))) {
    return fail(memory, PCLF_BAD_REFERENCE, u);
  }

#if PCLF_TRACKED
  if (feedforward && !reference) return fail(memory, PCLF_BAD_REFERENCE, u);
  c.governed = !reference;
  if (c.governed) govern(memory, x, &c);
  else bypass(&memory->governor);
#endif
  if (!GOVERNED(&c)) find_target(&c, reference, feedforward);
#if PCLF_HAS_ESTIMATOR
  observe(memory, x, &c);
#else
  state_error(x, c.target, c.known);
#endif
  recall(memory, c.trim, c.known);
#if PCLF_TRACKED
  if (c.governed) recall_at_target(memory, &c);
#endif
  if (!all_finite(c.known, KNOWN)) return fail(memory, PCLF_NO_COMMAND, u);
  follow_rules(memory, &c);
  c.node = apply_law(c.group, c.known, &c, &c.norm, c.command);
  for (int j = 0; j < M; j++) c.command[j] = c.command[j] + c.trim[j] + c.feedforward[j];
  if (c.node < 0 || !all_finite(c.command, M)) return fail(memory, PCLF_NO_COMMAND, u);
  limit(&c);
#if PCLF_TRACKED
  if (c.governed && !memory->governor.active) judge_start(&memory->governor, &c);
  if (c.governed) note_norm(&memory->governor, &c);
  if (REFUSES_OUTSIDE && !memory->running && c.governed && memory->governor.started_outside) {
    return fail(memory, PCLF_OUTSIDE_REGION, u);
  }
#endif
#if REFUSES_OUTSIDE
  if (!memory->running && starts_outside(&c)) return fail(memory, PCLF_OUTSIDE_REGION, u);
#endif

#if PCLF_HAS_ESTIMATOR
  const int failed = 0;
#else
  const int failed = memory->watching && comparable_norm(memory, x, &c) > memory->bound;
#endif
  move_on(memory, &c);
  watch(memory, x, &c, failed);
  memory->rule_broken = c.broken;
  if (memory->stop && c.broken) return overrule(memory, PCLF_RULE_BROKEN, u);
  if (memory->stop && memory->alarm) return overrule(memory, PCLF_PROOF_VIOLATED, u);

  for (int i = 0; i < N; i++) memory->target[i] = c.target[i];
#if PCLF_HAS_ESTIMATOR
  for (int j = 0; j < USED; j++) memory->y[j] = c.known[j];
#endif
  for (int j = 0; j < M; j++) u[j] = c.command[j];
  memory->node = node_number[c.node];
  memory->norm = c.norm;
  memory->saturated = c.saturated;
  memory->running = memory->armed = 1;
  return PCLF_OK;
}

int pclf_step(pclf_memory *memory, const pclf_real *x, const pclf_real *reference, int mode,
              pclf_real *u) {
  return pclf_step_with(memory, x, reference, 0, mode, 0, u);
}

void pclf_set_elapsed(pclf_memory *memory, pclf_real seconds) { memory->elapsed = seconds; }

int pclf_time_out(pclf_memory *memory, pclf_real *u) {
  memory->begun = 1;
  for (int age = 0; age < PCLF_DEPTH; age++) remember(memory, memory->safe, 0);
  return fail(memory, PCLF_STALE_STATE, u);
}

void pclf_release(pclf_memory *memory) {
  if (!memory->latched) return;
  memory->latched = memory->armed = 0;
  clear_monitor(memory);
}

void pclf_reset(pclf_memory *memory) {
  unsigned char *const bytes = (unsigned char *)memory; /* With no copy on a small stack. */
  for (unsigned long k = 0; k < sizeof *memory; k++) bytes[k] = 0;
  memory->stop = STOPS;
  memory->latch = LATCHES;
  for (int j = 0; j < M; j++) memory->safe[j] = safe_command[j];
  clear_monitor(memory);
}

const char *pclf_explain(int status) {
  switch (status) {
    case PCLF_OK: return "running";
    case PCLF_BAD_STATE: return "bad state";
    case PCLF_UNKNOWN_MODE: return "unknown mode";
    case PCLF_BAD_REFERENCE: return "bad reference";
    case PCLF_NO_COMMAND: return "no finite command";
    case PCLF_PROOF_VIOLATED: return "proof violated";
    case PCLF_RULE_BROKEN: return "switching rule broken";
    case PCLF_STALE_STATE: return "stale state";
#if REFUSES_OUTSIDE
    case PCLF_OUTSIDE_REGION: return "start outside the proved region";
#endif
    default: return "no such status";
  }
}
