<additional>
    <tlLogic id="centre" type="static" programID="plan" offset="0">
        <phase duration="{main_green}" state="rG"/>
        <phase duration="4" state="ry"/>
        <phase duration="{side_green}" state="Gr"/>
        <phase duration="4" state="yr"/>
    </tlLogic>
</additional>
