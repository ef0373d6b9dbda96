// The part of the arc family that other families may include.
#pragma once

#include "shared_bytes.h"
#include "versioned_cell.h"
