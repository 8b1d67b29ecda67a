<!-- Written by `pclf export`. Export again rather than edit it. -->
<library path="pclf_plugin">
  <class name="pclf_plugin/Controller" type="pclf_plugin::Controller"
         base_class_type="controller_interface::ControllerInterface">
    <description>A controller for a switched linear plant, with a proof of stability</description>
  </class>
</library>
