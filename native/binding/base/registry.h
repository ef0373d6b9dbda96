// What other files may ask of the registry of IDs and names.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "core/base/object.h"

namespace cells {

// The name that the object with this serial number has at present, if any.
std::optional<std::u16string> name_of_object(uint64_t serial);

// Visits each named object, in the order of the names. unlink() waits meanwhile, so `visit` must be brief,
// and must make no JavaScript value. Other uses of the registry go on.
void visit_named_objects(const std::function<void(std::u16string_view, Object&)>& visit);

}  // namespace cells
