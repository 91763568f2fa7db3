// Which item numbers a user has had, and which the server gives next.
//
// Deleted items are kept as ranges. The server's own numbers are consecutive, so however many of
// those objects come and go, there are hardly more ranges than objects that are left.
#pragma once

#include <vector>

#include "graph/transaction.h"
#include "kith/v1/admin.pb.h"

namespace kith {

// The server's numbering is past all below this.
uint64_t NextItem(const Transaction& transaction);
void AdvanceNumbering(Transaction& transaction, uint64_t next_item);
// An item that the user has never had.
uint64_t NewItem(Transaction& transaction);

bool IsOrWasInUse(const Transaction& transaction, uint64_t item);
// Call this for an object that is added under a number that is not from NewItem.
void NoteOwnItem(Transaction& transaction, uint64_t item);
// The same, for one that the server may have numbered in another cluster.
void NoteRestoredItem(Transaction& transaction, uint64_t item);

void NoteDeleted(Transaction& transaction, uint64_t first, uint64_t last);
v1::ItemRange RangeInRow(std::string_view key, std::string_view value);
// What a release that kept no ranges may have deleted. It is empty if `first` is above `last`.
v1::ItemRange UntracedItems(const wire::UserRow& counters, const wire::Entry& entry);

}  // namespace kith
