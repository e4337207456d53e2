<?xml version="1.0" encoding="UTF-8"?>
<!-- Both centre lines reach the merging point, (400, 0), after 400 m. -->
<nodes>
    <node id="road_start" x="0" y="0"/>
    <node id="ramp_start" x="53.5898" y="-200"/>
    <node id="merge" x="400" y="0" type="zipper"
          shape="388,1.75 400,1.75 400,-1.75 400.4688,-1.75 390.4827,-7.5155 388.7327,-4.4845 393.469,-1.75 388,-1.75"/>
    <node id="end" x="600" y="0"/>
</nodes>
