/* ---- From what is known to the command that is wanted ---- */

/* Add a node's feedback on z: the mode's, or the blend of the modes'. */
static void add_command(const cycle *c, int node, const real *z, real *command) {
  for (int mode = c->first; mode < c->last; mode++) {
    const int row = gain_row[node][gain_of[mode]];
    for (int j = 0; j < M; j++) command[j] += share_of(c, mode) * dot(gain[row][j], z, KNOWN);
  }
}

#include "min_law.h"

#include "hull_law.h"

/* Put the feedback in `command` and the root of V in `norm`. Return the node, or -1 for none. */
static int apply_law(int group, const real *z, const cycle *c, real *norm, real *command) {
  int node = group_start[group];
  for (int j = 0; j < M; j++) command[j] = 0;
#if SIDE > 0
  node = least_node(node, group_start[group + 1], z + (KNOWN - SIDE), norm);
#else
  *norm = 0;
#endif
#if HULL
  return split_among(node, z, c, norm, command);
#else
  add_command(c, node, z, command);
  return node;
#endif
}

/* Put the integrals and the past commands, less this trim, in their places in z. */
static void recall(const pclf_memory *memory, const real *trim, real *z) {
  for (int i = 0; i < PCLF_INTEGRALS; i++) z[USED + i] = memory->integrals[i];
  for (int age = 0; age < PCLF_DEPTH; age++) {
    for (int j = 0; j < M; j++) {
      z[FIRST_PAST + age * M + j] = age < memory->commands ? memory->feedback[age][j] - trim[j] : 0;
    }
  }
}
