<routes>
    <vType id="main"/>
    <vType id="side"/>
    <!-- A quarter of an hour of random arrivals: 1,080 an hour on the main road, 250 on the side street. -->
    <flow id="main" type="main" from="main_in" to="main_out" end="900" period="exp(0.3)" departSpeed="max"/>
    <flow id="side" type="side" from="side_in" to="side_out" end="900" period="exp(0.07)" departSpeed="max"/>
</routes>
