"""A mock of Telegram's Bot API, with its real limits."""

import json
import re
import threading
import time
import uuid

from support.mock import Mock
from support.specs import ref

TOKEN = "123456:telegram-canary"
CHAT, FORUM = "-1001000000001", "-1001000000002"
UPLOAD_LIMIT, DOWNLOAD_LIMIT, CAPTION_LIMIT, DELETE_LIMIT = 50_000_000, 20 << 20, 1024, 48 * 3600


class RefusalError(Exception):
    def __init__(self, description, status=400, **parameters):
        self.status = status
        self.reply = {"ok": False, "error_code": status, "description": description, "parameters": parameters}


def require(condition, description):
    if not condition:
        raise RefusalError(f"Bad Request: {description}")


def read_form(content_type, body):
    fields = {}
    for part in body.split(b"--" + content_type.split("boundary=")[1].encode())[1:-1]:
        head, content = part[:-2].split(b"\r\n\r\n", 1)
        name, *file_name = re.findall(r'name="([^"]*)"', head.decode())
        fields[name] = (file_name[0], content) if file_name else content.decode()
    return fields


class Telegram(Mock):
    """Set `local` to a directory to have it act as a self-hosted server in local mode."""

    def __init__(self, host="127.0.0.1"):
        super().__init__(host)
        self.chats = {CHAT: {}, FORUM: {}}
        self.next_id = {CHAT: 100, FORUM: 500}
        self.files, self.pins, self.uploads = {}, {}, []
        self.texts = []
        self.local = None
        self.shows_pin = lambda: True  # asked in each getChat
        self.lose_reply_to = set()  # methods, each of which works once and is answered by a gateway's error
        self.floods, self.barred_until, self.impatient_calls = 0, 0, 0
        self.lock = threading.Lock()

    def destination(self, via=None, **extra):
        settings = {"tokenSecretRef": ref("token"), "chats": [{"id": CHAT}], "apiUrl": (via or self).endpoint}
        return {"name": "chat", "telegram": {**settings, **extra}}

    def documents(self, chat, part):
        return [message for message in self.chats[chat].values() if part in message["document"]["file_name"]]

    def answer(self, method, path, headers, body):
        if path.startswith(f"/file/bot{TOKEN}/documents/"):
            return 200, self.files[path.rsplit("/", 1)[1]][1]
        try:
            if not path.startswith(f"/bot{TOKEN}/"):
                raise RefusalError("Unauthorized", 401)
            kind = headers["Content-Type"]
            fields = read_form(kind, body) if kind.startswith("multipart") else json.loads(body)
            name = re.sub("[A-Z]", lambda letter: "_" + letter[0].lower(), path.rsplit("/", 1)[1])
            with self.lock:
                self.control_flood(name)
                require(fields.get("chat_id", CHAT) in self.chats, "chat not found")
                require(len(fields.get("caption", "")) <= CAPTION_LIMIT, "message caption is too long")
                reply = json.dumps({"ok": True, "result": getattr(self, name)(**fields)}).encode()
                lost, self.lose_reply_to = name in self.lose_reply_to, self.lose_reply_to - {name}
                return (502, b"Bad Gateway") if lost else (200, reply)
        except RefusalError as refusal:
            return refusal.status, json.dumps(refusal.reply).encode()

    def control_flood(self, name):
        self.impatient_calls += time.monotonic() < self.barred_until
        if self.floods and name == "send_document":
            self.floods -= 1
            self.barred_until = time.monotonic() + 2
            raise RefusalError("Too Many Requests: retry after 2", 429, retry_after=2)

    def document(self, given):
        if not isinstance(given, str):
            require(given[1], "file must be non-empty")
            if len(given[1]) > (2_000_000_000 if self.local else UPLOAD_LIMIT):
                raise RefusalError("Request Entity Too Large", 413)
            self.uploads.append(given[0])
            file_id = uuid.uuid4().hex
            self.files[file_id], given = given, file_id
        require(given in self.files, "wrong file identifier")
        return {"file_id": given, "file_name": self.files[given][0], "file_size": len(self.files[given][1])}

    def message(self, chat_id, message_id):
        require(int(message_id) in self.chats[chat_id], "message not found")
        return self.chats[chat_id][int(message_id)]

    def send_document(self, chat_id, document, caption="", message_thread_id=None, **_):
        require(not message_thread_id or chat_id == FORUM, "message thread not found")
        self.next_id[chat_id] += 1
        message = {"message_id": self.next_id[chat_id], "date": time.time(), "caption": caption}
        message |= {"document": self.document(document), "message_thread_id": message_thread_id}
        self.chats[chat_id][message["message_id"]] = message
        return message

    def send_message(self, chat_id, text, **options):
        require(0 < len(text) <= 4096, "message is too long")
        self.texts.append({"chat": chat_id, "text": text, **options})
        return {}

    def forward_message(self, chat_id, from_chat_id, message_id, **_):
        return self.send_document(chat_id, self.message(from_chat_id, message_id)["document"]["file_id"])

    def edit_message_caption(self, chat_id, message_id, caption):
        require(self.message(chat_id, message_id)["caption"] != caption, "message is not modified")
        self.message(chat_id, message_id)["caption"] = caption
        return self.message(chat_id, message_id)

    def edit_message_media(self, chat_id, message_id, media, **attached):
        self.message(chat_id, message_id)["document"] = self.document(
            attached[json.loads(media)["media"].removeprefix("attach://")]
        )
        return self.message(chat_id, message_id)

    def pin_chat_message(self, chat_id, message_id, **_):
        self.pins[chat_id] = self.message(chat_id, message_id)
        return True

    def delete_message(self, chat_id, message_id):
        require(time.time() - self.message(chat_id, message_id)["date"] < DELETE_LIMIT, "message can't be deleted")
        del self.chats[chat_id][message_id]
        return True

    def get_chat(self, chat_id):
        shown = self.shows_pin() and chat_id in self.pins
        return {"id": int(chat_id)} | ({"pinned_message": self.pins[chat_id]} if shown else {})

    def get_file(self, file_id):
        content = self.files[self.document(file_id)["file_id"]][1]
        if self.local:
            (self.local / file_id).write_bytes(content)
            return {"file_path": str(self.local / file_id)}
        require(len(content) <= DOWNLOAD_LIMIT, "file is too big")
        return {"file_path": f"documents/{file_id}"}
