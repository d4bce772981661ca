"""The demo site. It is part of the package so that it runs wherever scadagw is installed."""
