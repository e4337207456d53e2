<?xml version="1.0" encoding="UTF-8"?>

<!-- generated on 2026-12-24T14:23:45.531237+00:00 by Eclipse SUMO sumo 1.28.0
<sumoConfiguration xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/sumoConfiguration.xsd">

    <input>
        <net-file value="/tmp/fig/x/out/sumo/network.net.xml"/>
        <route-files value="/tmp/fig/x/out/sumo/r.rou.xml"/>
        <additional-files value="/tmp/fig/x/out/sumo/a.add.xml"/>
    </input>

    <output>
        <tripinfo-output value="/tmp/fig/x/out/sumo/trips.xml"/>
    </output>

    <time>
        <step-length value="1.0"/>
    </time>

    <processing>
        <collision.action value="warn"/>
        <collision.check-junctions value="true"/>
        <collision.mingap-factor value="0"/>
        <scale value="1.0"/>
    </processing>

    <report>
        <no-warnings value="true"/>
        <error-log value="/tmp/fig/x/out/sumo/sumo.log"/>
        <no-step-log value="true"/>
    </report>

    <ssm_device>
        <device.ssm.file value="/tmp/fig/x/out/sumo/ssm.xml"/>
    </ssm_device>

    <traci_server>
        <remote-port value="40465"/>
    </traci_server>

    <random_number>
        <seed value="23423"/>
    </random_number>

    <gui_only>
        <gui-settings-file value="/tmp/fig/x/out/sumo/view.xml"/>
    </gui_only>

</sumoConfiguration>
-->

<calibratorstats xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/calibratorstats_file.xsd">
    <interval begin="0.00" end="333.30" id="c" nVehContrib="25" removed="0" inserted="13" cleared="0" flow="270.03" aspiredFlow="-1.00" speed="27.72" aspiredSpeed="-1.00"/>
</calibratorstats>
