<?xml version="1.0" encoding="UTF-8"?>
<!-- IDM with LC2013, as fitted to detector data from Interstate 24 by Wang, de Souza, Zhang and
     Karbowski (2024), "Calibrating Microscopic Traffic Models with Macroscopic Data";
     github.com/yanb514/CorridorCalibration at 4025c3e. It is one site's fit, at a 0.5 s step. -->
<routes>
    <vType id="i24" carFollowModel="IDM" tau="1.66" minGap="2.94" accel="2.37" decel="3.21"
           emergencyDecel="8" delta="4" speedFactor="1" maxSpeed="35.47"
           laneChangeModel="LC2013" lcStrategic="0.51" lcCooperative="0.89" lcAssertive="4.82"
           lcSpeedGain="1.16" lcKeepRight="0" lcOvertakeRight="0.88"/>
</routes>
