/* ---- The hull law: the cheapest split of z among the nodes, for a blending plant ----
 *
 * V(z) is the least, over weights w, of f = z'y with y = (sum of w Q)^-1 z. Any y also gives
 * V >= f^2 / max y'Qy, so a split is accepted only once it has proved its own accuracy. */

#if HULL
enum {
  MOST_ITERATIONS = 100,
  MOST_HALVINGS = 30,
  MOST_ACTIVE = NODES < 2 * KNOWN + 4 ? NODES : 2 * KNOWN + 4,
  WIDEST = MOST_ACTIVE > KNOWN ? MOST_ACTIVE : KNOWN
};

/* The nodes that carry any weight, and where they leave the search. */
typedef struct {
  int count, nodes[MOST_ACTIVE];
  real weights[MOST_ACTIVE], inverse[WIDEST][WIDEST], y[KNOWN], f;
} split;

/* Invert a positive definite matrix in place, by Gauss and Jordan. It needs no pivoting. */
static void invert(real a[WIDEST][WIDEST], int side) {
  for (int k = 0; k < side; k++) {
    const real pivot = 1 / a[k][k];
    a[k][k] = 1;
    for (int j = 0; j < side; j++) a[k][j] *= pivot;
    for (int i = 0; i < side; i++) {
      if (i == k) continue;
      const real multiple = a[i][k];
      a[i][k] = 0;
      for (int j = 0; j < side; j++) a[i][j] -= multiple * a[k][j];
    }
  }
}

static void weigh(split *s, const real *x) {
  for (int i = 0; i < KNOWN; i++) {
    for (int j = 0; j < KNOWN; j++) {
      s->inverse[i][j] = 0;
      for (int k = 0; k < s->count; k++) {
        s->inverse[i][j] += s->weights[k] * ellipsoid[s->nodes[k]][i][j];
      }
    }
  }
  invert(s->inverse, KNOWN);
  for (int i = 0; i < KNOWN; i++) s->y[i] = dot(s->inverse[i], x, KNOWN);
  s->f = dot(x, s->y, KNOWN);
}

/* Put Q y in `part`, and return y'Qy. */
static real pull_of(int node, const real *y, real *part) {
  for (int i = 0; i < KNOWN; i++) part[i] = dot(ellipsoid[node][i], y, KNOWN);
  return dot(part, y, KNOWN);
}

/* Newton's step for 1 / f, which moves weight from the first of `count` nodes to the others. */
static void newton_shift(const split *s, int count, real *shift) {
  real moves[MOST_ACTIVE][KNOWN], slope[MOST_ACTIVE], curvature[WIDEST][WIDEST];
  real base[KNOWN], bent[KNOWN], trace = s->f;
  const real first_pull = pull_of(s->nodes[0], s->y, base);
  const int others = count - 1;
  for (int k = 0; k < others; k++) {
    slope[k] = pull_of(s->nodes[k + 1], s->y, moves[k]) - first_pull;
    for (int i = 0; i < KNOWN; i++) moves[k][i] -= base[i];
  }
  for (int k = 0; k < others; k++) {
    for (int i = 0; i < KNOWN; i++) bent[i] = dot(s->inverse[i], moves[k], KNOWN);
    for (int l = 0; l < others; l++) {
      curvature[k][l] = dot(bent, moves[l], KNOWN) - slope[k] * (slope[l] / s->f);
    }
    trace += curvature[k][k];
  }
  for (int k = 0; k < others; k++) curvature[k][k] += (real)1e-12 * trace;
  invert(curvature, others);
  shift[0] = 0;
  for (int k = 0; k < others; k++) {
    shift[k + 1] = dot(curvature[k], slope, others) / 2;
    shift[0] -= shift[k + 1];
  }
}

/* Keep the nodes that still have weight, in their own order. */
static void tidy(split *s) {
  const int count = s->count;
  s->count = 0;
  for (int k = 0; k < count; k++) {
    const int node = s->nodes[k];
    const real weight = s->weights[k];
    if (!(weight > 0)) continue;
    int place = s->count++;
    for (; place > 0 && s->nodes[place - 1] > node; place--) {
      s->nodes[place] = s->nodes[place - 1];
      s->weights[place] = s->weights[place - 1];
    }
    s->nodes[place] = node;
    s->weights[place] = weight;
  }
}

static void improve(split *s, const real *x, int entering) {
  real shift[MOST_ACTIVE] = {0}, before[MOST_ACTIVE] = {0}, length = 1;
  const real f = s->f;
  int is_new = s->count < MOST_ACTIVE, leaving = -1;
  for (int k = 0; k < s->count; k++) is_new = is_new && s->nodes[k] != entering;
  if (is_new) {
    s->nodes[s->count] = entering;
    s->weights[s->count++] = 0;
  }
  newton_shift(s, s->count, shift);
  if (is_new && !(shift[s->count - 1] > 0)) { /* The others must settle first. */
    newton_shift(s, --s->count, shift);
  }
  for (int k = 0; k < s->count; k++) {
    before[k] = s->weights[k];
    if (before[k] + shift[k] < 0 && -before[k] / shift[k] < length) {
      length = -before[k] / shift[k];
      leaving = k;
    }
  }
  for (int k = 0; k < s->count; k++) shift[k] = k == leaving ? -before[k] : length * shift[k];
  for (int halving = 0; halving < MOST_HALVINGS; halving++) {
    real total = 0;
    for (int k = 0; k < s->count; k++) total += s->weights[k] = greater(0, before[k] + shift[k]);
    for (int k = 0; k < s->count; k++) s->weights[k] /= total;
    weigh(s, x);
    if (s->f <= f * (1 + TOLERANCE / 10)) break;
    for (int k = 0; k < s->count; k++) shift[k] /= 2;
  }
  tidy(s);
}

/* Add up each node's command for its part of z, and return the node with the most weight. */
static int share_out(const split *s, int exponent, const cycle *c, real *command) {
  int heaviest = 0;
  for (int k = 0; k < s->count; k++) {
    real part[KNOWN], z[KNOWN];
    (void)pull_of(s->nodes[k], s->y, part);
    for (int i = 0; i < KNOWN; i++) {
      z[i] = MATH(ldexp)(s->weights[k] * dot(unwhiten[i], part, KNOWN), exponent);
    }
    add_command(c, s->nodes[k], z, command);
    if (s->weights[k] > s->weights[heaviest]) heaviest = k;
  }
  return s->nodes[heaviest];
}

/* Add the law's command, from the least single node. Return a node, or -1 for no split. */
static int split_among(int first, const real *z, const cycle *c, real *norm, real *command) {
  real unit[KNOWN], x[KNOWN], part[KNOWN];
  const int exponent = normalised(z, unit);
  split s = {1, {first}, {1}, {{0}}, {0}, 0};
  for (int i = 0; i < KNOWN; i++) x[i] = dot(whiten[i], unit, KNOWN);
  weigh(&s, x);
  for (int iteration = 0; iteration < MOST_ITERATIONS && s.count > 0; iteration++) {
    real most = -1;
    int strongest = 0;
    for (int node = 0; node < NODES; node++) {
      const real pull = pull_of(node, s.y, part);
      if (pull > most) {
        most = pull;
        strongest = node;
      }
    }
    if (most <= (1 + TOLERANCE / 2) * (1 + TOLERANCE / 2) * s.f) {
      *norm = MATH(ldexp)(MATH(sqrt)(s.f), exponent);
      return share_out(&s, exponent, c, command);
    }
    improve(&s, x, strongest);
  }
  return -1;
}
#endif
