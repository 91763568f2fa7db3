// The outcomes of a user's recent writes, by request id.
#pragma once

#include <optional>
#include <string>

#include "graph/transaction.h"
#include "kith/v1/stream.pb.h"

namespace kith {

// What a write finds under its request id.
struct EarlierOutcome {
  // Where the write's outcome is, or is to go.
  std::string key;
  // What a repeat is told, or the refusal of a different write under the id. Empty for a new write.
  std::optional<wire::RequestRow> row;
};

// `fingerprint` is FingerprintOf the request.
EarlierOutcome FindOutcome(const SlotRows& rows, const v1::Request& request, uint64_t fingerprint,
                           int64_t now_millis);

wire::RequestRow RefusalRow(const Status& refusal);
void PutOutcome(Transaction& transaction, const std::string& key, const wire::RequestRow& row);

// Replaces the outcome of the write that made `delivery`, unless another has its id by now.
void RecordRefusal(Transaction& transaction, const wire::Delivery& delivery, const Status& refusal);

}  // namespace kith
