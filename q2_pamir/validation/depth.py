from ..study.depth import DepthLink, depth_link  # noqa: F401
