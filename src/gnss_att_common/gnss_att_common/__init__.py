"""Time, geodesy, rotations, the records that flow between the engines, and the rig."""
