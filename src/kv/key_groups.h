// What a store knows of its keys: that they fall into groups, by their first bytes. A scan that
// stays within one group is much cheaper than one that does not.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace kith::keys {

// A key's group is its first byte. After this byte, the group is the first kLongGroupBytes.
inline constexpr char kLongGroupTag = 'R';
inline constexpr size_t kLongGroupBytes = 7;
// Beside the long groups, only this one is scanned after the store has been opened and read.
inline constexpr char kScannedGroupTag = 'H';

// The first key after all those that start with `prefix`, which is not all 0xFF.
inline std::string PrefixEnd(std::string_view prefix) {
  std::string key(prefix.substr(0, prefix.find_last_not_of('\xFF') + 1));
  key.back() = static_cast<char>(static_cast<uint8_t>(key.back()) + 1);
  return key;
}

}  // namespace kith::keys
