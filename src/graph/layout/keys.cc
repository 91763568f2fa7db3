#include "graph/layout/keys.h"

#include <algorithm>

#include "base/bytes.h"

namespace kith::keys {
namespace {

constexpr size_t kTypeBytes = 2;

// Turns signed order into descending unsigned order, and back.
constexpr uint64_t kNewestFirst = ~(uint64_t{1} << 63);

std::string StoreNumbered(std::string_view prefix, uint64_t number) {
  std::string key(prefix);
  AppendFixed(key, number, 8);
  return key;
}

std::string Numbered(RowKind kind, uint64_t number) {
  std::string key = Kind(kind);
  AppendOrdered(key, number);
  return key;
}

std::string Typed(std::string key, TypeNumber type) {
  AppendFixed(key, type, kTypeBytes);
  return key;
}

// User ids have no control characters, so a zero byte ends one and keeps their order.
std::string WithOtherEnd(std::string key, const Half& half) {
  key.append(half.other);
  key.push_back('\0');
  AppendOrdered(key, half.other_item);
  return key;
}

void TakeOwnEnd(std::string_view& key, Half& half) {
  TakeBytes(key, 1);
  half.item = TakeOrdered(key);
  half.type = TakeFixed(key, kTypeBytes);
}

void TakeOtherEnd(std::string_view& key, Half& half) {
  half.other = TakeBytes(key, key.find('\0'));
  TakeBytes(key, 1);
  half.other_item = TakeOrdered(key);
}

int64_t TakeTime(std::string_view& key) {
  return static_cast<int64_t>(TakeFixed(key, 8) ^ kNewestFirst);
}

}  // namespace

std::string Head(std::string_view user) { return std::string(kHeadPrefix).append(user); }

std::string State(Slot slot) { return StoreNumbered(kStatePrefix, slot); }
std::string JournalRecord(uint64_t number) { return StoreNumbered(kJournalPrefix, number); }
std::string Garbage(Slot slot) { return StoreNumbered(kGarbagePrefix, slot); }

uint64_t ParseStoreNumber(std::string_view key) {
  TakeBytes(key, 1);
  return TakeFixed(key, 8);
}

std::string InSlot(Slot slot, std::string_view rest) {
  std::string key;
  key.reserve(kSlotPrefixBytes + rest.size());
  key.push_back(kSlotTag);
  AppendFixed(key, slot, kSlotPrefixBytes - 1);
  key.append(rest);
  return key;
}

std::string After(std::string_view key) { return std::string(key).append(1, '\0'); }

std::string Audience(uint64_t item) { return Numbered(kAudienceRow, item); }
std::string Body(uint64_t item) { return Numbered(kBodyRow, item); }
std::string Object(uint64_t item) { return Numbered(kObjectRow, item); }
std::string Outbox(uint64_t number) { return Numbered(kOutboxRow, number); }
std::string Purge(uint64_t item) { return Numbered(kPurgeRow, item); }
std::string Retired(uint64_t item) { return Numbered(kRetiredRow, item); }
std::string Content(uint64_t hash) { return Numbered(kContentRow, hash); }
std::string Deleted(uint64_t last_item) { return Numbered(kDeletedRow, last_item); }

uint64_t ParseNumber(std::string_view key) {
  TakeBytes(key, 1);
  return TakeOrdered(key);
}

std::string Private(std::string key) {
  key.push_back('!');
  return key;
}

bool IsPrivate(std::string_view key) {
  const auto kind = static_cast<char>(TakeFixed(key, 1));
  TakeOrdered(key);
  return !key.empty() && (kind == kAudienceRow || kind == kBodyRow || kind == kObjectRow);
}

std::string Expiry(const Expiring& expiring) {
  return Numbered(kExpiryRow, expiring.expires).append(expiring.row);
}

Expiring ParseExpiry(std::string_view key) {
  TakeBytes(key, 1);
  const auto expires = static_cast<int64_t>(TakeOrdered(key));
  return {expires, key};
}

std::string Request(std::string_view request_id) { return Kind(kRequestRow).append(request_id); }
std::string Sender(std::string_view user) { return Kind(kSenderRow).append(user); }

std::string Timeline(TypeNumber type) { return Typed(Kind(kTimelineRow), type); }

std::string AssociationList(uint64_t item, TypeNumber type) {
  return Typed(Numbered(kAssociationRow, item), type);
}

std::string_view ListOf(std::string_view key) {
  std::string_view rest = key;
  if (TakeFixed(rest, 1) != kTimelineRow) TakeOrdered(rest);
  return key.substr(0, key.size() - rest.size() + kTypeBytes);
}

TypeNumber TypeOf(std::string_view key) {
  std::string_view list = ListOf(key);
  list.remove_prefix(list.size() - std::min(list.size(), kTypeBytes));
  return TakeFixed(list, kTypeBytes);
}

std::string AtTime(std::string list, int64_t time) {
  AppendFixed(list, static_cast<uint64_t>(time) ^ kNewestFirst, 8);
  return list;
}

std::string InTimeline(const TimelineEntry& entry) {
  std::string key = AtTime(Timeline(entry.type), entry.time);
  AppendFixed(key, ~entry.item, 8);
  return key;
}

TimelineEntry ParseTimeline(std::string_view key) {
  TimelineEntry entry;
  TakeBytes(key, 1);
  entry.type = TakeFixed(key, kTypeBytes);
  entry.time = TakeTime(key);
  entry.item = ~TakeFixed(key, 8);
  return entry;
}

std::string Association(const Half& half, int64_t time) {
  return WithOtherEnd(AtTime(AssociationList(half.item, half.type), time), half);
}

TimedHalf ParseAssociation(std::string_view key) {
  TimedHalf result;
  TakeOwnEnd(key, result.half);
  result.time = TakeTime(key);
  TakeOtherEnd(key, result.half);
  return result;
}

std::string Links(uint64_t item) { return Numbered(kLinkRow, item); }
std::string Links(uint64_t item, TypeNumber type) { return Typed(Links(item), type); }
std::string Link(const Half& half) { return WithOtherEnd(Links(half.item, half.type), half); }

Half ParseLink(std::string_view key) {
  Half half;
  TakeOwnEnd(key, half);
  TakeOtherEnd(key, half);
  return half;
}

}  // namespace kith::keys
