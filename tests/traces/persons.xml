<fcd-export>
    <timestep time="00:00:00"/>
    <timestep time="00:00:01">
        <vehicle id="b" x="12.10" y="-9.38" angle="90.00" type="bus" speed="5.95" pos="12.10" lane="hw_0" slope="0.00"/>
        <person id="rider" x="12.10" y="-9.38" angle="90.00" type="DEFAULT_PEDTYPE" speed="5.95" pos="12.10" edge="hw" slope="0.00"/>
        <person id="walker" x="500.00" y="-10.39" angle="90.00" type="DEFAULT_PEDTYPE" speed="0.00" pos="500.00" edge="hw" slope="0.00"/>
        <container id="box" x="0.00" y="-12.38" angle="0.00" type="DEFAULT_CONTAINERTYPE" speed="0.00" pos="0.00" edge="hw" slope="0.00"/>
    </timestep>
    <timestep time="00:00:02">
        <vehicle id="b" x="17.80" y="-9.38" angle="90.00" type="bus" speed="5.70" pos="17.80" lane="hw_0" slope="0.00"/>
        <person id="rider" x="17.80" y="-9.38" angle="90.00" type="DEFAULT_PEDTYPE" speed="5.70" pos="17.80" edge="hw" slope="0.00"/>
        <person id="walker" x="501.20" y="-10.39" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.20" pos="501.20" edge="hw" slope="0.00"/>
        <container id="box" x="0.00" y="-12.38" angle="0.00" type="DEFAULT_CONTAINERTYPE" speed="0.00" pos="0.00" edge="hw" slope="0.00"/>
    </timestep>
    <timestep time="00:00:03">
        <vehicle id="b" x="19.50" y="-9.38" angle="90.00" type="bus" speed="1.70" pos="19.50" lane="hw_0" slope="0.00"/>
        <person id="rider" x="19.50" y="-9.38" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.70" pos="19.50" edge="hw" slope="0.00"/>
        <vehicle id="c.0" x="5.10" y="-1.88" angle="90.00" type="DEFAULT_VEHTYPE" speed="20.43" pos="5.10" lane="hw_2" slope="0.00"/>
        <person id="walker" x="502.25" y="-10.39" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.05" pos="502.25" edge="hw" slope="0.00"/>
        <container id="box" x="0.00" y="-12.38" angle="0.00" type="DEFAULT_CONTAINERTYPE" speed="0.00" pos="0.00" edge="hw" slope="0.00"/>
    </timestep>
    <timestep time="00:00:04">
        <vehicle id="b" x="19.82" y="-9.38" angle="90.00" type="bus" speed="0.32" pos="19.82" lane="hw_0" slope="0.00"/>
        <person id="rider" x="19.82" y="-9.38" angle="90.00" type="DEFAULT_PEDTYPE" speed="0.32" pos="19.82" edge="hw" slope="0.00"/>
        <vehicle id="c.0" x="24.81" y="-1.88" angle="90.00" type="DEFAULT_VEHTYPE" speed="19.71" pos="24.81" lane="hw_2" slope="0.00"/>
        <person id="walker" x="503.37" y="-10.39" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.12" pos="503.37" edge="hw" slope="0.00"/>
        <container id="box" x="0.00" y="-12.38" angle="0.00" type="DEFAULT_CONTAINERTYPE" speed="0.00" pos="0.00" edge="hw" slope="0.00"/>
    </timestep>
    <timestep time="00:00:05">
        <vehicle id="b" x="19.92" y="-9.38" angle="90.00" type="bus" speed="0.10" pos="19.92" lane="hw_0" slope="0.00"/>
        <person id="rider" x="19.92" y="-9.38" angle="90.00" type="DEFAULT_PEDTYPE" speed="0.10" pos="19.92" edge="hw" slope="0.00"/>
        <vehicle id="c.0" x="45.15" y="-1.88" angle="90.00" type="DEFAULT_VEHTYPE" speed="20.34" pos="45.15" lane="hw_2" slope="0.00"/>
        <vehicle id="c.1" x="5.10" y="-1.88" angle="90.00" type="DEFAULT_VEHTYPE" speed="19.55" pos="5.10" lane="hw_2" slope="0.00"/>
        <person id="walker" x="504.44" y="-10.39" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.07" pos="504.44" edge="hw" slope="0.00"/>
        <container id="box" x="0.00" y="-12.38" angle="0.00" type="DEFAULT_CONTAINERTYPE" speed="0.00" pos="0.00" edge="hw" slope="0.00"/>
    </timestep>
    <timestep time="00:00:06">
        <vehicle id="b" x="20.00" y="-9.38" angle="90.00" type="bus" speed="0.08" pos="20.00" lane="hw_0" slope="0.00"/>
        <person id="rider" x="20.00" y="-9.38" angle="90.00" type="DEFAULT_PEDTYPE" speed="0.08" pos="20.00" edge="hw" slope="0.00"/>
        <container id="box" x="20.00" y="-9.38" angle="90.00" type="DEFAULT_CONTAINERTYPE" speed="0.08" pos="20.00" edge="hw" slope="0.00"/>
        <vehicle id="c.0" x="64.66" y="-1.88" angle="90.00" type="DEFAULT_VEHTYPE" speed="19.51" pos="64.66" lane="hw_2" slope="0.00"/>
        <vehicle id="c.1" x="23.56" y="-1.88" angle="90.00" type="DEFAULT_VEHTYPE" speed="18.46" pos="23.56" lane="hw_2" slope="0.00"/>
        <person id="walker" x="505.75" y="-10.39" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.31" pos="505.75" edge="hw" slope="0.00"/>
    </timestep>
    <timestep time="00:00:07">
        <vehicle id="b" x="20.00" y="-9.38" angle="90.00" type="bus" speed="0.00" pos="20.00" lane="hw_0" slope="0.00"/>
        <person id="rider" x="20.00" y="-9.38" angle="90.00" type="DEFAULT_PEDTYPE" speed="0.00" pos="20.00" edge="hw" slope="0.00"/>
        <container id="box" x="20.00" y="-9.38" angle="90.00" type="DEFAULT_CONTAINERTYPE" speed="0.00" pos="20.00" edge="hw" slope="0.00"/>
        <vehicle id="c.0" x="84.71" y="-1.88" angle="90.00" type="DEFAULT_VEHTYPE" speed="20.05" pos="84.71" lane="hw_2" slope="0.00"/>
        <vehicle id="c.1" x="42.96" y="-1.88" angle="90.00" type="DEFAULT_VEHTYPE" speed="19.40" pos="42.96" lane="hw_2" slope="0.00"/>
        <vehicle id="c.2" x="5.10" y="-1.88" angle="90.00" type="DEFAULT_VEHTYPE" speed="19.58" pos="5.10" lane="hw_2" slope="0.00"/>
        <person id="walker" x="507.02" y="-10.39" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.28" pos="507.02" edge="hw" slope="0.00"/>
    </timestep>
    <timestep time="00:00:08">
        <vehicle id="b" x="20.00" y="-9.38" angle="90.00" type="bus" speed="0.00" pos="20.00" lane="hw_0" slope="0.00"/>
        <person id="rider" x="20.00" y="-9.38" angle="90.00" type="DEFAULT_PEDTYPE" speed="0.00" pos="20.00" edge="hw" slope="0.00"/>
        <container id="box" x="20.00" y="-9.38" angle="90.00" type="DEFAULT_CONTAINERTYPE" speed="0.00" pos="20.00" edge="hw" slope="0.00"/>
        <vehicle id="c.0" x="104.47" y="-1.88" angle="90.00" type="DEFAULT_VEHTYPE" speed="19.76" pos="104.47" lane="hw_2" slope="0.00"/>
        <vehicle id="c.1" x="61.77" y="-1.88" angle="90.00" type="DEFAULT_VEHTYPE" speed="18.81" pos="61.77" lane="hw_2" slope="0.00"/>
        <vehicle id="c.2" x="23.52" y="-1.88" angle="90.00" type="DEFAULT_VEHTYPE" speed="18.42" pos="23.52" lane="hw_2" slope="0.00"/>
        <person id="walker" x="508.25" y="-10.39" angle="90.00" type="DEFAULT_PEDTYPE" speed="1.23" pos="508.25" edge="hw" slope="0.00"/>
    </timestep>
</fcd-export>
