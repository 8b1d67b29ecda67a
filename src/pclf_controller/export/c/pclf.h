#ifndef PCLF_H
#define PCLF_H

#include "sizes.h"

#ifdef __cplusplus
extern "C" {
#endif

/* What a step returns. With any but PCLF_OK, u holds the safe command. */
enum {
  PCLF_OK = 0,
  PCLF_BAD_STATE = 1,      /* x is NULL, or an entry is not finite. */
  PCLF_UNKNOWN_MODE = 2,   /* The mode is needed and out of range, or the weights are no blend. */
  PCLF_BAD_REFERENCE = 3,  /* An entry of the reference or the feedforward is not finite. */
  PCLF_NO_COMMAND = 4,     /* The command overflowed, or the hull law found no split. */
  PCLF_PROOF_VIOLATED = 5, /* With `stop`: the monitor's alarm. It latches. */
  PCLF_RULE_BROKEN = 6,    /* With `stop`: the mode broke a switching rule. It latches. */
  PCLF_STALE_STATE = 7,    /* From pclf_time_out. */
  PCLF_OUTSIDE_REGION = 8  /* With --start-outside refuse: control would start outside the region. */
};

/* C has no empty array. */
#define PCLF_SLOTS(count) ((count) > 0 ? (count) : 1)

#if PCLF_TRACKED
/* Where the governor stands after a step. Read these only. */
typedef struct {
  int active;                     /* Whether it set the target: no fault, and no reference. */
  pclf_real target[PCLF_TRACKED]; /* If so, where the robot is held for now, */
  pclf_real goal[PCLF_TRACKED];   /* and where that is going. */
  int has_setpoint;               /* If not, the target stays where it is. */
  int arrived;                    /* Whether the target is at the goal. The robot trails it. */
  int falls_short;                /* Whether the goal is only the nearest that can be held. */
  int waits;                      /* Whether the target has stopped for the robot to catch up. */
  int started_outside;            /* Whether its last start was outside the proved region. */

  /* The rest is private. */
  int is_aimed;
  pclf_real setpoint[PCLF_TRACKED], residue[PCLF_TRACKED], bound;
} pclf_governor;
#endif

/* All that is carried from one step to the next. It holds no pointer, and may be copied. */
typedef struct {
  /* Settings. pclf_reset gives them their exported values, and you may change them after it. */
  pclf_real safe[PCLF_INPUTS]; /* The safe command. */
  int stop;                    /* Whether an alarm or a broken rule stops the robot. */
  int latch;                   /* Whether every fault after the first good step latches. */

  /* What the last step found. Read these only. */
  int node;                 /* The node that was selected. */
  pclf_real norm;           /* The root of V. With an estimator, a lower bound; or 0 for one gain. */
  int saturated;            /* Whether the command was at a limit. */
  int rule_broken;          /* Whether its mode broke a switching rule. */
  int alarm;                /* Whether the monitor finds that the robot is not the model. */
  int latched;              /* The fault that holds until pclf_release, or PCLF_OK. */
  unsigned long violations; /* How many steps the monitor has objected to. */
#if PCLF_TRACKED
  pclf_governor governor;
#endif

  /* The rest is private. */
  int begun, armed;
  int commands;                                    /* How many of `sent` are known. */
  pclf_real sent[PCLF_DEPTH + 1][PCLF_INPUTS];     /* Newest first. */
  pclf_real feedback[PCLF_DEPTH + 1][PCLF_INPUTS]; /* The same, less the feedforward. */
  pclf_real integrals[PCLF_SLOTS(PCLF_INTEGRALS)];
  pclf_real target[PCLF_REGULATED]; /* The last step's. Estimates count from it. */
  int phase, last_mode;
  int running; /* Whether the last step was good. */
  int watching, oldest, recent_count;
  unsigned char recent[PCLF_WINDOW];
  struct {
    pclf_real value, change, bend;
    int doubt, repeats;
  } reading[PCLF_SLOTS(PCLF_WATCHED)];
  int tracking, age, departed_mode, stuck;
  pclf_real elapsed, phi[PCLF_REGULATED + (PCLF_DEPTH + 1) * PCLF_INPUTS + 1];
  pclf_real tracked[PCLF_REGULATED], P[PCLF_REGULATED][PCLF_REGULATED], mean;
#if PCLF_HAS_ESTIMATOR
  pclf_real estimate[PCLF_SLOTS(PCLF_ESTIMATES)], y[PCLF_STATES];
#else
  pclf_real trim[PCLF_INPUTS], bound, peak;
#endif
} pclf_memory;

/* Start from rest. Call it before the first step. */
void pclf_reset(pclf_memory *memory);

/* Run one cycle, every PCLF_DT seconds. A lost state is a call that is not made.
 *
 *   x          PCLF_STATES numbers: what the robot measures.
 *   reference  PCLF_PLANT_STATES numbers: the state to regulate to. NULL means the trim;
 *              or, if PCLF_TRACKED, the governor's target. One that is given drops the setpoint.
 *   mode       From 0. It is ignored unless PCLF_NEEDS_MODE.
 *   u          Gets PCLF_INPUTS numbers, whatever is returned. Send them.
 *
 * A fault clears the integrals and the estimate. Unless it latches, the next good call recovers. */
int pclf_step(pclf_memory *memory, const pclf_real *x, const pclf_real *reference, int mode,
              pclf_real *u);

/* The same, with PCLF_INPUTS numbers to add to the command; and, if PCLF_BLENDS, with PCLF_MODES
 * weights in place of the mode. Either may be NULL. If PCLF_TRACKED, a feedforward needs a
 * reference, since the governor works out its own. */
int pclf_step_with(pclf_memory *memory, const pclf_real *x, const pclf_real *reference,
                   const pclf_real *feedforward, int mode, const pclf_real *weights, pclf_real *u);

/* Where states may be lost, call this before each step, with the seconds since the last one. The
 * monitor then knows how many were lost. It checks that against x, so the time may jitter. */
void pclf_set_elapsed(pclf_memory *memory, pclf_real seconds);

#if PCLF_TRACKED
/* Say where to go: PCLF_TRACKED numbers, or NULL to stop the target where it is. Call it between
 * steps. It stands until the next, a reference or a fault. If an entry is not finite, this returns
 * PCLF_BAD_REFERENCE and keeps the previous setpoint. */
int pclf_set_setpoint(pclf_memory *memory, const pclf_real *setpoint);
#endif

/* Call this in place of a step when the state is late by more than PCLF_TIMEOUT. It is a fault
 * like any other, and u gets the safe command. */
int pclf_time_out(pclf_memory *memory, pclf_real *u);

/* Let the next good step clear a latched fault. */
void pclf_release(pclf_memory *memory);

/* Return a status in words. */
const char *pclf_explain(int status);

#ifdef __cplusplus
}
#endif

#endif
