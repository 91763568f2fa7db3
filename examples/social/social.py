"""The backend of a small social product, with no store but Kith. docs/modelling.md explains it.

`kith import schema.jsonl` makes its types. An action is one write, and a page one or two reads.
"""
import re
import secrets
import time
from dataclasses import dataclass
from typing import Any

import kith
from kith import ObjectId

HIDDEN = ["mutes", "blocks", "blocked_by"]
POST_PARTS = {"author": {}, "counts": ["liked_by", "reposted_by", "replies"],
              "viewer_edges": ["likes"], "ref": True}
STORY_MILLIS = 24 * 60 * 60 * 1000
MOST_UNREAD = 99
Write = dict[str, Any]


@dataclass(frozen=True)
class Account:
    id: str
    handle: str
    name: str
    is_private: bool


@dataclass(frozen=True)
class Post:
    id: int
    author: Account
    text: str
    likes: int
    reposts: int
    replies: int
    is_liked: bool
    repost_of: "Post | None"

    def place(self) -> ObjectId:
        return ObjectId(user=self.author.id, item=self.id)


@dataclass(frozen=True)
class Profile:
    account: Account
    followers: int
    following: int
    is_followed: bool
    is_asked: bool
    posts: list[Post]


@dataclass(frozen=True)
class Notification:
    kind: str
    sender: Account


def now() -> int:
    return time.time_ns() // 1_000_000


def new_id() -> int:
    """Any numbers will do, such as those of a database's sequence."""
    return now() << 20 | secrets.randbits(20)


def account_of(profile: kith.Object) -> Account:
    fields = profile.fields
    return Account(profile.id.user, fields["handle"].decode(), fields["name"].decode(),
                   fields["private"] == b"t")


def posts_of(objects: Any, profiles: Any) -> list[Post]:
    authors = {profile.id.user: account_of(profile) for profile in profiles}

    def post_of(one: kith.Object) -> Post:
        return Post(one.id.item, authors[one.id.user], one.fields.get("text", b"").decode(),
                    one.counts["liked_by"], one.counts["reposted_by"], one.counts["replies"],
                    "likes" in one.viewer_edges,
                    post_of(one.referred) if one.HasField("referred") else None)

    return [post_of(one) for one in objects]


def sign_up(client: kith.Client, handle: str, name: str, is_private: bool = False) -> Account:
    """Raises a KithError whose reason is NAME_TAKEN if somebody has the handle."""
    account = Account(str(new_id()), handle, name, is_private)
    client.add_user(user=account.id, names=[f"handle/{handle.lower()}"],
                    fields={"handle": handle.encode(), "name": name.encode(),
                            "private": b"t" if is_private else b"f"})
    return account


class Session:
    """What one signed-in person does and sees."""

    def __init__(self, client: kith.Client, account: Account) -> None:
        self.client = client
        self.account = account
        self.user = account.id
        self.me = ObjectId(user=account.id)
        self.viewer: Any = {"user": account.id, "hide_edges": HIDDEN}

    # ---- Actions. ----

    def rename(self, handle: str) -> None:
        old = self.account
        self._write([{"label_object": {"id": self.me, "add_names": [f"handle/{handle.lower()}"],
                                       "remove_names": [f"handle/{old.handle.lower()}"]}},
                     {"update_object": {"id": self.me, "set_fields": {"handle": handle.encode()}}}])
        self.account = Account(old.id, handle, old.name, old.is_private)

    def follow(self, other: Account) -> None:
        """Of a private account it only asks. Kith refuses either if one has blocked the other."""
        kind = "asks" if other.is_private else "follows"
        edge = self._edge(kind, ObjectId(user=other.id))
        self._write([{"add_association": edge}, self._notify(other, kind)], unless=[edge])

    def approve(self, asker: Account) -> None:
        asked = self._edge("asked_by", ObjectId(user=asker.id))
        self._write([{"change_association_type": asked | {"new_type": "followed_by"}},
                     self._notify(asker, "approves")])

    def unfollow(self, other: Account) -> None:
        self.client.delete_association(**self._edge("follows", ObjectId(user=other.id)))

    def block(self, other: Account) -> None:
        self.client.add_association(**self._edge("blocks", ObjectId(user=other.id)))

    def mute(self, other: Account) -> None:
        self.client.add_association(**self._edge("mutes", ObjectId(user=other.id)))

    def post(self, text: str, reply_to: Post | None = None) -> int:
        tags = [f"hashtag/{tag}" for tag in set(re.findall(r"#(\w+)", text.lower()))]
        post = self._new("post", fields={"text": text.encode()}, tags=tags)
        if reply_to is None:
            self._write([{"add_object": post}])
        else:
            self._react(reply_to, "reply_to", {"add_object": post})
        return int(post["item"])

    def repost(self, post: Post) -> None:
        repost = self._new("post", ref=post.place(), goes_with=post.place())
        self._react(post, "reposts", {"add_object": repost})

    def like(self, post: Post) -> None:
        """A second like raises PRECONDITION_NOT_MET, and so notifies nobody."""
        like = self._edge("likes", post.place())
        self._write([{"add_association": like}, self._notify(post.author, "likes")],
                    unless=[like, self._edge("blocked_by", ObjectId(user=post.author.id))])

    def delete_post(self, post: Post) -> None:
        self.client.delete_object(id=post.place())

    def add_story(self, text: str, millis: int = STORY_MILLIS) -> None:
        story = self._new("story", fields={"text": text.encode()}, expires=now() + millis)
        self.client.add_object(**story)

    def mark_read(self) -> None:
        self.client.update_object(id=self.me, set_fields={"seen": str(now()).encode()})

    def delete_account(self) -> None:
        """Its handle, its edges, the reposts of its posts and its notifications go with it."""
        self.client.delete_user(user=self.user)

    def _edge(self, kind: str, to: ObjectId) -> Write:
        return {"id1": self.me, "type": kind, "id2": to}

    def _new(self, kind: str, **parts: Any) -> Write:
        return {"user": self.user, "type": kind, "item": new_id(),
                "visible_to": "follows" if self.account.is_private else ""} | parts

    def _notify(self, other: Account, kind: str, cause: ObjectId | None = None) -> Write:
        return {"deliver_object": {"user": self.user, "object": {
            "user": other.id, "type": "notification", "fields": {"kind": kind.encode()},
            "audience": [other.id], "goes_with": cause or self.me}}}

    def _react(self, post: Post, kind: str, addition: Write) -> None:
        """Adds an object, joins it to the post, and tells the post's author."""
        added = ObjectId(from_write=1)
        join = {"id1": added, "type": kind, "id2": post.place()}
        self._write([addition, {"add_association": join}, self._notify(post.author, kind, added)],
                    unless=[self._edge("blocked_by", ObjectId(user=post.author.id))])

    def _write(self, writes: list[Write], unless: list[Write] | None = None) -> None:
        self.client.write_batch(user=self.user, writes=writes,
                                preconditions=[edge | {"absent": True} for edge in unless or []])

    # ---- Pages. ----

    def home(self, kind: str = "post") -> list[Post]:
        page = self.client.feed(user=self.user, object_types=[kind], viewer=self.viewer,
                                expand=POST_PARTS)
        return posts_of(page.items, page.authors)

    def stories(self) -> list[Post]:
        return self.home("story")

    def profile(self, handle: str) -> Profile | None:
        found = self.client.resolve_names(
            names=[f"handle/{handle.lower()}"], viewer=self.viewer,
            expand={"counts": ["followed_by", "follows"], "viewer_edges": ["follows", "asks"]})
        if not found.named:
            return None
        head = found.named[0].object
        page = self.client.list_objects(user=head.id.user, type="post", viewer=self.viewer,
                                        expand=POST_PARTS)
        return Profile(account_of(head), head.counts["followed_by"], head.counts["follows"],
                       "follows" in head.viewer_edges, "asks" in head.viewer_edges,
                       posts_of(page.objects, page.authors))

    def hashtag(self, tag: str) -> list[Post]:
        page = self.client.list_tagged(tag=f"hashtag/{tag.lower()}", viewer=self.viewer,
                                       expand=POST_PARTS)
        return posts_of(page.objects, page.authors)

    def replies(self, post: Post) -> list[Post]:
        page = self.client.thread(id=post.place(), type="reply_to", height=0, depth=1,
                                  viewer=self.viewer, expand=POST_PARTS)
        return posts_of([reply.object for reply in page.replies], page.authors)

    def requests(self) -> list[Account]:
        page = self.client.list_neighbours(user=self.user, type="asked_by", viewer=self.viewer)
        return [account_of(asker.profile) for asker in page.neighbours]

    def notifications(self) -> list[Notification]:
        page = self.client.list_objects(user=self.user, type="notification", viewer=self.viewer,
                                        expand={"author": {}})
        senders = {profile.id.user: account_of(profile) for profile in page.authors}
        return [Notification(one.fields["kind"].decode(), senders[one.sender])
                for one in page.objects if one.sender in senders]

    def unread(self) -> int:
        seen = self.client.get_object(id=self.me).object.fields.get("seen", b"0")
        return self.client.count_objects(user=self.user, type="notification", viewer=self.viewer,
                                         time={"min": int(seen) + 1}, at_most=MOST_UNREAD).count
