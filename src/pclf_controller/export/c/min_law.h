/* ---- The min law: the node with the least V, and the first of them on a tie ---- */

#if SIDE > 0
/* GCC leaves short loops rolled at -O2, and the selector then takes several times as long. */
#if SIDE <= 8 && defined(__GNUC__) && __GNUC__ >= 8 && !defined(__OPTIMIZE_SIZE__)
#define PRAGMA(text) _Pragma(#text)
#define WRITTEN_OUT(times) PRAGMA(GCC unroll times)
#else
#define WRITTEN_OUT(times)
#endif

/* Return a node's |R z|^2. R is upper triangular, and stored row by row. */
static inline real squared_norm(int node, const real *z) {
  real sum = 0;
  WRITTEN_OUT(8)
  for (int i = 0; i < SIDE; i++) {
    const int diagonal = i * SIDE - i * (i - 1) / 2;
    real row = factor[diagonal][node] * z[i];
    WRITTEN_OUT(8)
    for (int j = 1; j < SIDE - i; j++) row += factor[diagonal + j][node] * z[i + j];
    sum = i ? sum + row * row : row * row;
  }
  return sum;
}

/* Scale z so that its square stays in range. The scale is a power of two, and so is exact. */
static int normalised(const real *z, real *unit) {
  real largest = 0;
  int exponent = 0;
  for (int i = 0; i < SIDE; i++) largest = greater(largest, absolute(z[i]));
  if (largest < (real)1e-6 || largest > (real)1e6) (void)MATH(frexp)(largest, &exponent);
  for (int i = 0; i < SIDE; i++) unit[i] = exponent ? MATH(ldexp)(z[i], -exponent) : z[i];
  return exponent;
}

#define BATCH 8
#define IN_BATCHES (NODES >= 4 * BATCH)

#if IN_BATCHES
/* Evaluate BATCH nodes side by side, which a compiler turns into vector instructions. */
static inline real least_of_batch(int first, const real *z, real *values) {
  real pairs[BATCH / 2];
  WRITTEN_OUT(4)
  for (int k = 0; k < BATCH; k++) values[k] = squared_norm(first + k, z);
  WRITTEN_OUT(2)
  for (int k = 0; k < BATCH / 2; k++) pairs[k] = lesser(values[k], values[BATCH / 2 + k]);
  return lesser(lesser(pairs[0], pairs[2]), lesser(pairs[1], pairs[3]));
}
#endif

/* Return the least node from `first` to before `last`, and put the root of its V in `norm`. */
static int least_node(int first, int last, const real *z, real *norm) {
  real unit[SIDE], least = (real)INFINITY;
  const int exponent = normalised(z, unit);
  int best = first, node = first;
#if IN_BATCHES
  for (; node + BATCH <= last; node += BATCH) {
    real values[BATCH];
    const real low = least_of_batch(node, unit, values);
    if (!(low < least)) continue;
    least = low;
    for (int k = BATCH - 1; k >= 0; k--) best = values[k] <= low ? node + k : best;
  }
#endif
  for (; node < last && node < NODES; node++) {
    const real value = squared_norm(node, unit);
    if (value < least) {
      least = value;
      best = node;
    }
  }
  least = MATH(sqrt)(least) * FACTOR_SCALE;
  *norm = exponent ? MATH(ldexp)(least, exponent) : least;
  return best;
}
#endif
