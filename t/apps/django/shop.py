"""A Django site in one file. Its cookies have names of its own, which no preset could list."""
import os
import sys

import django
from django.conf import settings

import recipe

settings.configure(
    SECRET_KEY="only for a test",
    ALLOWED_HOSTS=["127.0.0.1"],
    ROOT_URLCONF=__name__,
    SESSION_COOKIE_NAME="shop_id",
    CSRF_COOKIE_NAME="shop_form",
    LOGIN_REDIRECT_URL="/",
    STATIC_URL="/static/",
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": os.path.abspath("shop.sqlite3")}},
    INSTALLED_APPS=["django.contrib." + name for name in ("admin", "auth", "contenttypes", "messages", "sessions")],
    MIDDLEWARE=[
        "django.middleware.security.SecurityMiddleware",
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
        "django.contrib.messages.middleware.MessageMiddleware",
    ],
    TEMPLATES=[{
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "APP_DIRS": True,
        "OPTIONS": {"context_processors": [
            "django.template.context_processors.request",
            "django.contrib.auth.context_processors.auth",
            "django.contrib.messages.context_processors.messages",
        ]},
    }],
    SECURE_SSL_REDIRECT=True,
    **{name: getattr(recipe, name) for name in dir(recipe) if name.isupper()},
)
django.setup()

from django.contrib import admin
from django.contrib.auth.models import User
from django.contrib.auth.views import LoginView
from django.core.management import call_command
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.shortcuts import redirect
from django.template import engines
from django.urls import path
from django.views.decorators.cache import cache_control, cache_page
from django.views.static import serve

ADMIN_FILES = os.path.join(os.path.dirname(admin.__file__), "static")
HEAD = '<!doctype html><link rel="icon" href="data:,"><link rel="stylesheet" href="/static/admin/css/base.css">'
notices = ["First edition"]


def page(request, template):
    return HttpResponse(engines["django"].from_string(HEAD + template).render({"notice": notices[-1]}, request))


@cache_control(max_age=60)
def front(request):
    return page(request, "{{ notice }}. Hello, {{ user.username|default:'stranger' }}.")


@cache_page(600)
def about(request):
    return page(request, "About this shop")


# Django adds no Vary for a cookie that a view reads by itself.
@cache_control(max_age=600, public=True)
def basket(request):
    return page(request, "In the basket: {{ request.COOKIES.basket }}")


# A form must work even where the view claims that it may be cached.
@cache_control(max_age=600, public=True)
def write(request):
    if request.method == "POST":
        notices.append(request.POST["notice"])
        return redirect("/about/")
    return page(request, '<form method="post">{% csrf_token %}<input name="notice"><button>Send</button></form>')


urlpatterns = [
    path("", front),
    path("about/", about),
    path("basket/", basket),
    path("write/", write),
    path("accounts/login/", LoginView.as_view(template_name="admin/login.html")),
    path("admin/", admin.site.urls),
    path("static/<path:path>", serve, {"document_root": ADMIN_FILES}),
]
application = get_wsgi_application()

if __name__ == "__main__":
    call_command("migrate", verbosity=0)
    for name in ("alice", "bob"):
        User.objects.create_superuser(name, password=sys.argv[1])
