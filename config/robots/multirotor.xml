<!-- A quadrotor of 1.2 kg. Each control is a rotor's thrust in newtons, which also turns the frame. -->
<mujoco model="multirotor">
  <default>
    <motor ctrlrange="0 8"/>
    <geom type="cylinder" size="0.03 0.015" mass="0.08"/>
  </default>
  <worldbody>
    <body name="frame" pos="0 0 1">
      <freejoint name="base"/>
      <geom type="box" size="0.08 0.08 0.03" mass="0.88"/>
      <geom pos="0.2 0 0.02"/>
      <site name="front" pos="0.2 0 0.04"/>
      <geom pos="0 0.2 0.02"/>
      <site name="left" pos="0 0.2 0.04"/>
      <geom pos="-0.2 0 0.02"/>
      <site name="back" pos="-0.2 0 0.04"/>
      <geom pos="0 -0.2 0.02"/>
      <site name="right" pos="0 -0.2 0.04"/>
    </body>
  </worldbody>
  <actuator>
    <motor name="front" site="front" gear="0 0 1 0 0 0.016"/>
    <motor name="left" site="left" gear="0 0 1 0 0 -0.016"/>
    <motor name="back" site="back" gear="0 0 1 0 0 0.016"/>
    <motor name="right" site="right" gear="0 0 1 0 0 -0.016"/>
  </actuator>
</mujoco>
