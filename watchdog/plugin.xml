<library path="proxycbf_watchdog">
  <class name="proxycbf_ros/Watchdog" type="proxycbf_ros::WatchdogController"
         base_class_type="controller_interface::ControllerInterface">
    <description>
      Applies the torques of the proxycbf node. When they are late, it follows the node's checked
      stop, and holds the arm.
    </description>
  </class>
</library>
