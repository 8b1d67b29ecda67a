# For `pclf analyze`. Gripenberg (1996), Section 4, as quoted in public code. The joint spectral
# radius lies between 0.6596789 and 0.6596924.
name: gripenberg1996
modes:
  - name: mode0
    A: [[0.6, 0], [0.2, 0.6]]
  - name: mode1
    A: [[0.6, -0.6], [0, -0.2]]
