# A controller and its proof of stability. `pclf verify` checks it.
format: pclf-controller/1
feedback: robust
law: min
rate: 0.834381
plant:
  name: example4
  states: [x1, x2]
  inputs: [u1]
  modes: [mode0, mode1, mode2]
  delay: [0]
design: {graph: 'debruijn:0', rate: 0.9, max_condition: 1000000000.0}
made_with: {pclf_controller: 0.1.0, solver: clarabel, numpy: 2.4.6, clarabel: 0.11.1}
model:
  dt: 0.01
  modes:
  - name: mode0
    A:
    - [1.0, 0.2]
    - [0.0, 0.5]
    B:
    - [1.0]
    - [0.0]
    gain: 0
  - name: mode1
    A:
    - [1.1, 0.2]
    - [0.0, -0.5]
    B:
    - [1.0]
    - [0.0]
    gain: 0
  - name: mode2
    A:
    - [0.5, 0.8]
    - [1.1, 0.5]
    B:
    - [1.0]
    - [0.0]
    gain: 0
nodes:
- name: root
  P:
  - [1.4803471240266877, 0.048266591046165756]
  - [0.048266591046165756, 0.5196528759733122]
  K:
  - - [-0.7922026711895719, -0.45958991682336087]
edges:
- [0, 0, 0]
- [0, 0, 1]
- [0, 0, 2]
