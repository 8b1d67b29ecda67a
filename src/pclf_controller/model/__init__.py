"""The augmented discrete system that a proof is about, and the words for its parts.

Take a plant with the modes `light` and `heavy`, a latency of 2 to 8 ms in a sample of 10 ms, and at
most one lost state in a row.

* A **mode** is one of the plant's pairs ``(A_i, B_i)``. There are two.
* A **label** is one way for a sample to go, and is what an edge of the graph carries. There are
  four: each mode, with its state received or lost. A ``Case`` describes one. (Blends of gains add
  labels that are pairs of cases.)
* A **vertex** is one pair of matrices for the model's state ``z``. A label is the polytope of its
  vertices. Here they enclose all latencies in the range; with no latency, a label has one.
* A **corner** of an edge is one of its label's vertices, or a pair of them. It is one inequality.
* A **phase** is what the past allows next. There are two: after a state that came, any label may
  follow; after a lost one, only those with no loss. Each graph node belongs to one phase.
* A **group** is the phases that the controller cannot tell apart. It selects among all of their
  graph nodes. It does not know of a loss until it next runs, so here there is one group.
"""
