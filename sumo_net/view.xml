<?xml version="1.0" encoding="UTF-8"?>
<!-- How sumo-gui draws a scenario. A view.xml in a scenario's folder takes its place. -->
<viewsettings>
    <scheme name="ocbf-traci">
        <opengl antialiase="1"/>
        <background backgroundColor="238,242,236" showGrid="0"/>
        <edges laneShowBorders="1" showLinkDecals="0" showLinkRules="0" widthExaggeration="1"/>
        <vehicles vehicleQuality="1" vehicle_minSize="1" vehicle_exaggeration="1.4" showBlinker="0"/>
        <pois poi_minSize="0" poi_exaggeration="1" poiText_show="1" poiText_size="45"
              poiTextParam="label" poiText_color="20,20,20" poiText_constantSize="1"/>
    </scheme>
</viewsettings>
