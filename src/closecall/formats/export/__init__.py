"""Writers of test cases: a stretch of a recording as OpenSCENARIO or CommonRoad."""
