<?xml version="1.0" encoding="UTF-8"?>
<!-- The centre line of l2 is y = 0. The junction holds M2, M3 and M4. -->
<nodes>
    <node id="road_start" x="0" y="1.75"/>
    <node id="ramp_start" x="54.4648" y="-201.5155"
          shape="52.7148,-198.4845 54.4648,-201.5155 53.6527,-201.9845 55.4027,-205.0155"/>
    <node id="merge" x="400" y="1.75" type="zipper"
          shape="388,5.25 407,5.25 407,-1.75 407.4688,-1.75 391.4205,-11.0155 389.6705,-7.9845 390.4827,-7.5155 388.7327,-4.4845 393.469,-1.75 388,-1.75"/>
    <node id="end" x="607" y="1.75"/>
</nodes>
