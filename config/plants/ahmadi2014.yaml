# For `pclf analyze`. Ahmadi, Jungers, Parrilo and Roozbehani (2014), Example 5.4, as quoted in
# public code. The joint spectral radius is 3.91738.
name: ahmadi2014
modes:
  - name: mode0
    A: [[-1, -1], [-4, 0]]
  - name: mode1
    A: [[3, 3], [-2, 1]]
