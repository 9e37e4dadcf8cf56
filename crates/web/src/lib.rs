//! The live map, metrics, NetJSON and jsoninfo.
