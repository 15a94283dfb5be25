"""One entry for both: mode:=live or mode:=replay. The other arguments are those of that mode's launch file."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, ThisLaunchFileDir


def generate_launch_description() -> LaunchDescription:
    chosen = [ThisLaunchFileDir(), "/", LaunchConfiguration("mode"), ".launch.py"]
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "mode", default_value="replay", choices=["live", "replay"], description="Hardware, or a recording"
            ),
            IncludeLaunchDescription(PythonLaunchDescriptionSource(chosen)),
        ]
    )
