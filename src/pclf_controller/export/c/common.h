/* ---- Sizes and arithmetic ---- */

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "-ffast-math removes the checks for NaN, and voids the bounds on rounding"
#endif

typedef pclf_real real;

#if PCLF_SINGLE
#define MATH(function) function##f
#else
#define MATH(function) function
#endif
#define TURN ((real)6.283185307179586)

/* The gains act on [y; integrals; estimate; past commands]. Without an estimator, y is the state. */
enum {
  N = PCLF_REGULATED,
  M = PCLF_INPUTS,
  FIRST_ESTIMATE = USED + PCLF_INTEGRALS,
  FIRST_PAST = FIRST_ESTIMATE + PCLF_ESTIMATES,
  KNOWN = FIRST_PAST + PCLF_DEPTH * M
};

/* What one step works with. */
typedef struct {
  int mode;                 /* -1 for a blend, or if the controller needs no mode. */
  int first, last, leading; /* The modes that have a share, and the one with the most. */
  real shares[PCLF_BLENDS ? PCLF_MODES : 1];
  real target[N];
  real offset[N], away[N]; /* The target less the state trim; and that, the short way round. */
  real trim[M], feedforward[M];
  real known[KNOWN];
  int group, node, saturated, broken;
  real norm, command[M], excess[M], withheld[PCLF_SLOTS(PCLF_INTEGRALS)];
#if PCLF_TRACKED
  int governed; /* Whether the governor set the target, and not a reference. */
  real radius;  /* If so, the root of V up to which every limit holds. */
#endif
} cycle;

#if PCLF_TRACKED
#define GOVERNED(c) ((c)->governed)
#else
#define GOVERNED(c) 0
#endif

static real absolute(real a) { return MATH(fabs)(a); }
static real lesser(real a, real b) { return b < a ? b : a; }
static real greater(real a, real b) { return b > a ? b : a; }

static real dot(const real *a, const real *b, int count) {
  real sum = 0;
  for (int i = 0; i < count; i++) sum += a[i] * b[i];
  return sum;
}

static int all_finite(const real *values, int count) {
  int finite_so_far = 1;
  for (int i = 0; i < count; i++) finite_so_far = finite_so_far && isfinite(values[i]);
  return finite_so_far;
}

/* Go the short way round, if this is an angle. */
static real wrapped(real difference, int wraps) {
  const int too_far = wraps && absolute(difference) > TURN / 2;
  return too_far ? MATH(remainder)(difference, TURN) : difference;
}

static real share_of(const cycle *c, int mode) {
  return PCLF_BLENDS && c->last - c->first > 1 ? c->shares[PCLF_BLENDS ? mode : 0] : 1;
}

/* Return the command of `age` steps ago less the trim. Before any is known, it was the trim. */
static real past_input(const pclf_memory *memory, const cycle *c, int age, int input) {
  return age < memory->commands ? memory->sent[age][input] - c->trim[input] : 0;
}
