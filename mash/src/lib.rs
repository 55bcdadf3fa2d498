//! The MASH protocol for devices and controllers.
