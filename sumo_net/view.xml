<?xml version="1.0" encoding="UTF-8"?>
<!-- How sumo-gui draws a scenario. A view.xml in a scenario's folder takes its place. -->
<viewsettings>
    <scheme name="ocbf-traci">
        <opengl antialiase="1"/>
        <background backgroundColor="238,242,236" showGrid="0"/>
        <edges laneShowBorders="1" showLinkDecals="0" showLinkRules="0">
            <colorScheme name="uniform">
                <entry color="75,75,80" name="road"/>
            </colorScheme>
        </edges>
        <junctions drawShape="1">
            <colorScheme name="uniform">
                <entry color="75,75,80"/>
            </colorScheme>
        </junctions>
        <vehicles vehicleQuality="1" vehicle_minSize="1" vehicle_exaggeration="1" showBlinker="0"/>
        <polys poly_minSize="0"/>
        <pois poi_minSize="0" poi_exaggeration="2" poiText_show="1" poiText_size="55"
              poiTextParam="label" poiText_color="20,20,20" poiText_constantSize="1"/>
    </scheme>
</viewsettings>
