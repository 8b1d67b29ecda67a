"""All that must be trusted: a certificate, its check, and the control laws that it is about.

**The theorem.** Give each graph node ``s`` a matrix ``P_s ≻ 0`` and a gain ``K_s``. Let the graph
be complete: each node has an edge for every label that may come next. Let each edge from ``a`` to
``b`` hold, for every closed loop ``F = A + B K_a`` of its label:

    Fᵀ P_b F ⪯ rate² P_a.

Then under ``u = K_s z`` with ``s = argmin zᵀ P_s z``, the value ``V(z) = min_s zᵀ P_s z`` falls by
``rate²`` at every step, whichever label comes. For if ``a`` is the least node now, and its edge for
that label leads to ``b``, then ``V(z⁺) ≤ z⁺ᵀ P_b z⁺ ≤ rate² zᵀ P_a z = rate² V(z)``.

Read ``check.py`` first. It asks ``graph.py`` whether the graph is complete, and ``inequality.py``
whether each edge holds. ``certificate.py`` holds the matrices, and ``laws.py`` runs them.
``governor.py`` extends the theorem to a target that moves. The matrices ``A`` and ``B`` come from
``model/``, which builds them from ``plant/``.
"""
