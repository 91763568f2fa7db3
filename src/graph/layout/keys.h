// The keys of a shard's store. docs/storage-formats.md describes them and their values.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include "kv/key_groups.h"

namespace kith {

// Numbers one copy's rows on one shard, from 1, and is never used again. A copy is replaced or
// dropped atomically by changing the slot in its head.
using Slot = uint64_t;

// A type's index in the schema.
using TypeNumber = uint32_t;

namespace keys {

inline constexpr uint32_t kFormat = 2;

// ---- Keys of the store. ----

inline constexpr std::string_view kIdentity = "I";
inline constexpr std::string_view kCluster = "C";
inline constexpr std::string_view kLogPosition = "P";
inline constexpr std::string_view kLastSlot = "N";
inline constexpr std::string_view kLastDoubtedSlot = "D";
inline constexpr std::string_view kHighestVersion = "V";
inline constexpr std::string_view kItemFloor = "F";
inline constexpr std::string_view kSealedAt = "Z";
inline constexpr std::string_view kScrubPlace = "B";
inline constexpr std::string_view kDiskMark = "M";
inline constexpr std::string_view kWitnessedPrefix = "W";
inline constexpr std::string_view kHeadPrefix = "H";
static_assert(kHeadPrefix[0] == kScannedGroupTag);
inline constexpr std::string_view kStatePrefix = "S";
inline constexpr std::string_view kJournalPrefix = "J";
inline constexpr std::string_view kGarbagePrefix = "G";
// The store treats the keys of each slot as one group.
inline constexpr char kSlotTag = kLongGroupTag;
inline constexpr size_t kSlotPrefixBytes = kLongGroupBytes;

std::string Head(std::string_view user);
std::string State(Slot slot);
std::string JournalRecord(uint64_t number);
std::string Garbage(Slot slot);
// Returns the number in a key made by one of the three functions above.
uint64_t ParseStoreNumber(std::string_view key);
// The key `rest` among those of a slot's pages.
std::string InSlot(Slot slot, std::string_view rest);

// The first key after `key`.
std::string After(std::string_view key);

// ---- Row keys: the same in every copy of a user. The first byte is the kind. ----

enum RowKind : char {
  kAssociationRow = 'a',  // A list: its count, then its associations, newest first.
  kAudienceRow = 'b',     // Since when an object has had its audience.
  kUserRow = 'c',
  kDeletedRow = 'd',   // A range of items that the user has had, by its last.
  kExpiryRow = 'e',    // When a row of a list expires. The soonest comes first.
  kLinkRow = 'l',      // Finds an association by its ends.
  kBodyRow = 'm',      // The fields of a large object.
  kObjectRow = 'o',    // The profile, or else where an object is in its timeline.
  kTimelineRow = 'p',  // A list: its count, then the objects of one type, newest first.
  kRequestRow = 'q',
  kSenderRow = 's',   // The last delivery from a user that left no link row to show for it.
  kContentRow = 'v',  // Finds an imported object that came without an id, by a hash of its content.
  kOutboxRow = 'w',
  kPurgeRow = 'x',    // A deleted object whose associations are still to be removed.
  kRetiredRow = 'y',  // A deleted object that had associations, and cannot be restored yet.
};

inline constexpr std::string_view kFirstRow = "a";
inline constexpr std::string_view kEndOfRows = "z";
inline constexpr std::string_view kUser = "c";

// The prefix of all rows of one kind.
inline std::string Kind(RowKind kind) { return {static_cast<char>(kind)}; }

// One user's half of an association. `other` is a view.
struct Half {
  uint64_t item = 0;
  TypeNumber type = 0;
  std::string_view other;
  uint64_t other_item = 0;
};

struct TimedHalf {
  Half half;
  int64_t time = 0;
};

struct TimelineEntry {
  TypeNumber type = 0;
  int64_t time = 0;
  uint64_t item = 0;
};

std::string Audience(uint64_t item);
std::string Body(uint64_t item);
std::string Object(uint64_t item);
std::string Outbox(uint64_t number);
std::string Purge(uint64_t item);
std::string Retired(uint64_t item);
std::string Content(uint64_t hash);
std::string Deleted(uint64_t last_item);
// Returns the number in a key made by one of the eight functions above.
uint64_t ParseNumber(std::string_view key);
// What an audience, body or object key is for an object of a private type. It sorts as `key` does.
std::string Private(std::string key);
bool IsPrivate(std::string_view key);

struct Expiring {
  int64_t expires = 0;
  std::string_view row;  // The key of a timeline's or an association list's row.
};
std::string Expiry(const Expiring& expiring);
Expiring ParseExpiry(std::string_view key);

std::string Request(std::string_view request_id);
std::string Sender(std::string_view user);

// A list's key is that of its count, and the prefix of its rows.
std::string Timeline(TypeNumber type);
std::string AssociationList(uint64_t item, TypeNumber type);
// The prefix of all the lists of associations that start at the profile.
inline std::string_view ProfileLists() { return {"a\0", 2}; }
// The list that a timeline, association or link row belongs to, or counts.
std::string_view ListOf(std::string_view key);
// That list's type.
TypeNumber TypeOf(std::string_view key);
// The prefix of a list's rows that have this time.
std::string AtTime(std::string list, int64_t time);

std::string InTimeline(const TimelineEntry& entry);
TimelineEntry ParseTimeline(std::string_view key);
std::string Association(const Half& half, int64_t time);
TimedHalf ParseAssociation(std::string_view key);

std::string Links(uint64_t item);
std::string Links(uint64_t item, TypeNumber type);
std::string Link(const Half& half);
Half ParseLink(std::string_view key);

}  // namespace keys
}  // namespace kith
