// Stops the system from unloading the addon.
#pragma once

namespace cells {

// Keeps the addon loaded until the process ends. Otherwise Node would unload the addon, and every cell
// would be lost, when the last thread that loaded the addon ends.
void stay_resident() noexcept;

}  // namespace cells
