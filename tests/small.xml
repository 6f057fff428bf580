<?xml version="1.0" encoding="UTF-8"?>
<commonRoad commonRoadVersion="2020a" timeStepSize="0.1" benchmarkID="ZAM_Small-1_1_T-1" author="closecall">
  <lanelet id="1">
    <leftBound><point><x>-20</x><y>1.75</y></point><point><x>80</x><y>1.75</y></point></leftBound>
    <rightBound><point><x>-20</x><y>-1.75</y></point><point><x>80</x><y>-1.75</y></point></rightBound>
    <laneletType>urban</laneletType>
  </lanelet>
  <staticObstacle id="5">
    <type>parkedVehicle</type>
    <shape><rectangle><length>4.0</length><width>2.0</width></rectangle></shape>
    <initialState>
      <position><point><x>17.5</x><y>0</y></point></position>
      <orientation><exact>0</exact></orientation><time><exact>0</exact></time>
    </initialState>
  </staticObstacle>
  <dynamicObstacle id="7">
    <type>car</type>
    <shape><rectangle><length>4.5</length><width>1.8</width></rectangle></shape>
    <initialState>
      <position><point><x>0</x><y>0</y></point></position>
      <orientation><exact>0</exact></orientation><time><exact>0</exact></time>
      <velocity><exact>10</exact></velocity>
    </initialState>
    <trajectory>
      <state>
        <position><point><x>1.0</x><y>0</y></point></position>
        <orientation><exact>0</exact></orientation><time><exact>1</exact></time>
        <velocity><exact>10.0</exact></velocity>
      </state>
    </trajectory>
  </dynamicObstacle>
  <planningProblem id="7">
    <initialState>
      <position><point><x>-12</x><y>0</y></point></position>
      <orientation><exact>0</exact></orientation><time><exact>0</exact></time>
      <velocity><exact>9</exact></velocity>
    </initialState>
  </planningProblem>
</commonRoad>
