#include "graph/fetched.h"

namespace kith {
namespace {

std::string CardKey(std::string_view user, uint64_t item) {
  return fmt::format("card\n{}\n{}", user, item);
}

}  // namespace

void Fetched::KeepCards(wire::GatherReply& part) {
  for (wire::Card& card : *part.mutable_cards()) {
    const size_t bytes = card.object().size();
    const std::string key = CardKey(card.id().user(), card.id().item());
    Keep(key, std::move(card), bytes);
  }
}

void Fetched::Follow(std::shared_ptr<const Fetched> earlier, RemoteTally tally) {
  earlier_ = std::move(earlier);
  tally_ = std::move(tally);
  if (earlier_ == nullptr) return;
  rounds_ += earlier_->rounds_;
  bytes_ += earlier_->bytes_;
}

const wire::Card* Fetched::FindCard(std::string_view user, uint64_t item) const {
  return Find<wire::Card>(CardKey(user, item));
}

}  // namespace kith
